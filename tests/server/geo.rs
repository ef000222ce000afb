//! Places in sorted sets.

use crate::harness::{Client, Server, bulks};

const PALERMO: &str = "$7\r\nPalermo";
const CATANIA: &str = "$7\r\nCatania";

fn with_two_cities() -> Client {
    let mut client = Server::start().client();
    client.check("GEOADD g 13.361389 38.115556 Palermo 15.087269 37.502669 Catania", ":2");
    client
}

#[test]
fn places_are_stored_as_scores_and_read_back() {
    let mut client = with_two_cities();
    client.check("ZSCORE g Palermo", "$16\r\n3479099956230698");
    client.check("GEOHASH g Palermo none", "*2\r\n$11\r\nsqc8b49rny0\r\n$-1");
    client.check("GEODIST g Palermo Catania", "$11\r\n166274.1516");
    client.check("GEODIST g Palermo Catania mi", "$8\r\n103.3182");
    client.check("GEODIST g Palermo none", "$-1");
    let (longitude, latitude) = ("13.36138933897018433", "38.11555639549629859");
    client.check(
        "GEOPOS g Palermo none",
        format!("*2\r\n*2\r\n$20\r\n{longitude}\r\n$20\r\n{latitude}\r\n*-1"),
    );
    client.resp3().check("GEOPOS g Palermo", format!("*1\r\n*2\r\n,{longitude}\r\n,{latitude}"));
}

#[test]
fn geoadd_has_the_conditions_of_zadd() {
    let mut client = with_two_cities();
    client.check("GEOADD g NX CH 1 1 Palermo", ":0");
    client.check("GEOADD g XX CH 1 1 Palermo 2 2 Rome", ":1");
    client.check("GEOADD g NX XX 1 1 Palermo", "-ERR syntax error");
    client
        .check("GEOADD g 1 1 a 0 86 b", "-ERR invalid longitude,latitude pair 0.000000,86.000000");
    client.check("ZCARD g", ":2");
}

#[test]
fn searches_find_order_and_limit() {
    let mut client = with_two_cities();
    client.check("GEORADIUS g 15 37 200 km ASC", format!("*2\r\n{CATANIA}\r\n{PALERMO}"));
    client.check("GEORADIUS_RO g 15 37 200 km COUNT 1 DESC", format!("*1\r\n{PALERMO}"));
    client.check("GEORADIUSBYMEMBER_RO g Palermo 166 km", format!("*1\r\n{PALERMO}"));
    client.check("GEOSEARCH g FROMMEMBER Catania BYBOX 400 100 km", format!("*1\r\n{CATANIA}"));
    client.check(
        "GEOSEARCH g FROMLONLAT 15 37 BYRADIUS 200 km COUNT 1 WITHHASH WITHDIST",
        format!("*1\r\n*3\r\n{CATANIA}\r\n$7\r\n56.4413\r\n:3479447370796909"),
    );
    assert_eq!(client.call("GEORADIUS g 0 0 inf m COUNT 1 ANY").items().len(), 1);
    client.check("GEOADD g 179.9 0 west -179.9 0 east", ":2");
    client.check("GEORADIUSBYMEMBER g west 30 km DESC", "*2\r\n$4\r\neast\r\n$4\r\nwest");
}

#[test]
fn results_are_stored_with_places_or_distances() {
    let mut client = with_two_cities();
    client.check("GEORADIUS g 15 37 100 km STORE d", ":1");
    client.check("ZSCORE d Catania", "$16\r\n3479447370796909");
    client.check("GEOSEARCHSTORE d g FROMMEMBER Catania BYRADIUS 200 km STOREDIST", ":2");
    client.check("ZRANGE d 166 167 BYSCORE", format!("*1\r\n{PALERMO}"));
    client.check("GEOSEARCHSTORE d none FROMMEMBER Catania BYRADIUS 200 km", ":0");
    client.check("EXISTS d", ":0");
}

#[test]
fn bad_searches_are_refused() {
    let mut client = with_two_cities();
    for (command, error) in [
        ("GEORADIUS g 1 1 -1 m", "radius cannot be negative"),
        ("GEORADIUS g 1 1 1 yd", "unsupported unit provided. please use M, KM, FT, MI"),
        ("GEORADIUS g 1 1 1 m ANY", "the ANY argument requires COUNT argument"),
        ("GEORADIUS_RO g 1 1 1 m STORE d", "syntax error"),
        ("GEORADIUSBYMEMBER g Rome 1 m", "could not decode requested zset member"),
        ("GEOSEARCH g FROMMEMBER Palermo FROMLONLAT 1 1 BYRADIUS 1 m", "syntax error"),
    ] {
        client.check(command, format!("-ERR {error}"));
    }
}

#[test]
fn a_polygon_is_searched_from_the_middle_of_its_corners() {
    let mut client = Server::start().client();
    client.check("GEOADD g 13.36 38.11 p 15.08 37.5 c 14 38.5 m 0 0 o", ":4");
    client.check("GEOSEARCH g BYPOLYGON 4 12 37 16 37 16 39 12 39 ASC", bulks("m p c"));
    client.check(
        "GEOSEARCH g BYPOLYGON 3 12 37 16 37 16 39 WITHDIST",
        format!("*1\r\n{}", bulks("c 42574.6865")),
    );
    client.check("GEOSEARCHSTORE d g BYPOLYGON 3 12 37 16 37 16 39", ":1");
    client.check(
        "GEOSEARCH g BYPOLYGON 4 12 37 16 37 16 39",
        "-ERR GEOSEARCH BYPOLYGON must have at least 3 vertices",
    );
    client.check("GEOSEARCH g BYPOLYGON 3 12 37 16 37 16 39 FROMMEMBER p", "-ERR syntax error");
}
