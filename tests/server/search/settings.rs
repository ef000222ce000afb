//! `FT.CONFIG`, and the sections of `INFO`.

use crate::harness::Server;

#[test]
fn the_older_names_reach_the_directives() {
    let mut client = Server::start().client();
    client.check("FT.CONFIG SET default_dialect 2", "+OK");
    assert_eq!(client.call("CONFIG GET search-default-dialect").texts()[1], "2");
    client.check("FT.CONFIG SET MAXSEARCHRESULTS -1", "+OK");
    client.check(
        "FT.CONFIG GET MAXSEARCHRESULTS",
        "*1\r\n*2\r\n+MAXSEARCHRESULTS\r\n$9\r\nunlimited",
    );
    assert_eq!(client.call("FT.CONFIG GET *").items()[1].texts(), ["NOGC", "false"]);
    client.check("FT.CONFIG SET NOGC true", "-SEARCH_OPTION_BAD Not modifiable at runtime");
    client.check("FT.CONFIG SET nothing 1", "-SEARCH_OPTION_INVALID Invalid option");
    assert!(client.call("FT.CONFIG SET DEFAULT_DIALECT 9").error().contains("between 1 and 4"));
    client.resp3().check("FT.CONFIG GET extload", "%1\r\n+EXTLOAD\r\n_");
}

#[test]
fn info_adds_up_the_indexes() {
    let mut client = Server::start().client();
    client.check("FT.CREATE i SCHEMA n NUMERIC", "+OK");
    client.call("HSET good n 1");
    client.call("HSET bad n x");
    let info = client.call("INFO search").text();
    for line in ["number_of_indexes:1", "total_num_docs_in_indexes:1", "errors_indexing_failures:1"]
    {
        assert!(info.contains(&format!("\nsearch_{line}\r")), "{info}");
    }
    assert!(client.call("INFO search_memory").text().starts_with("# search_memory\r\nsearch_used"));
    assert!(!client.call("INFO").text().contains("search_"));
}
