use super::{outline, shop};
use crate::harness::{Frame, Server};

/// The type of each, and the rows that it gave.
fn processors(profile: &Frame) -> Vec<String> {
    let counted = |it: &Frame| {
        ["Type", "Results processed"].map(|name| outline(it.field(name).unwrap())).join(" ")
    };
    profile.field("Result processors profile").unwrap().items().iter().map(counted).collect()
}

fn shard(profile: &Frame) -> &Frame {
    &profile.field("Shards").unwrap().items()[0]
}

#[test]
fn a_profile_has_the_answer_and_counts_the_rows_of_each_step() {
    let client = &mut shop(&Server::start());
    let steps = "* LOAD 1 g FILTER @g!='b' GROUPBY 1 @g SORTBY 1 @g MAX 1";
    let reply = client.call(&format!("FT.PROFILE i AGGREGATE QUERY {steps}"));
    assert_eq!(reply.items()[0], client.call(&format!("FT.AGGREGATE i {steps}")));
    let profile = shard(&reply.items()[1]);
    assert_eq!(processors(profile), ["Index 4", "Loader 4", "Filter 3", "Grouper 2", "Sorter 1"]);
    assert!(profile.field("Total profile time").unwrap().text().parse::<f64>().unwrap() > 0.0);
}

#[test]
fn searches_and_hybrids_are_profiled_in_resp3() {
    let client = &mut shop(&Server::start()).resp3();
    let reply = client.call("FT.PROFILE i SEARCH LIMITED QUERY red LIMIT 0 1");
    assert_eq!(reply.field("Results"), Some(&client.call("FT.SEARCH i red LIMIT 0 1")));
    assert_eq!(
        processors(shard(reply.field("Profile").unwrap())),
        ["Index 2", "Sorter 1", "Loader 1"]
    );
    let reply =
        client.call("FT.PROFILE i HYBRID QUERY SEARCH red VSIM @v $v KNN 2 K 1 PARAMS 2 v ad");
    let profile = reply.field("Profile").unwrap();
    assert_eq!(processors(shard(profile).field("VSIM").unwrap()), ["Index 1"]);
    assert_eq!(processors(profile.field("Coordinator").unwrap())[0], "Hybrid Merger 3");
    client.check_error("FT.PROFILE i AGGREGATE QUERY * WITHCURSOR", "does not support cursor");
    client.check_error("FT.PROFILE i SEARCH red NOCONTENT", "The QUERY keyword is expected");
}
