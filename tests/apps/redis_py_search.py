"""redis-py's `ft()`, in RESP2 and RESP3."""

import struct

import redis
from redis.commands.search import reducers
from redis.commands.search.aggregation import AggregateRequest, Desc
from redis.commands.search.field import NumericField, TagField, TextField, VectorField
from redis.commands.search.hybrid_query import (
    HybridPostProcessingConfig,
    HybridQuery,
    HybridSearchQuery,
    HybridVsimQuery,
)
from redis.commands.search.index_definition import IndexDefinition
from redis.commands.search.query import Query
from redis.commands.search.suggestion import Suggestion

from harness import expect, server_url

BIKES = [("light road bike", "road", 900), ("city bike", "city", 400), ("tandem", "road", 2100)]


def vector(x):
    return struct.pack("<2f", x, 0)


def create(client):
    flat = {"TYPE": "FLOAT32", "DIM": 2, "DISTANCE_METRIC": "L2"}
    fields = [TextField("about"), TagField("kind"), VectorField("vector", "FLAT", flat)]
    ft = client.ft("bikes")
    ft.create_index(fields, definition=IndexDefinition(prefix=["bike:"]))
    ft.alter_schema_add([NumericField("price", sortable=True)])
    ft.synupdate("pairs", False, "tandem", "twin")
    for at, (about, kind, price) in enumerate(BIKES):
        fields = {"about": about, "kind": kind, "price": price, "vector": vector(at)}
        client.hset(f"bike:{at}", mapping=fields)
    return ft


def ids(result):
    return [document.id for document in result.docs]


def searches(ft):
    expect(ids(ft.search(Query("bikes").sort_by("price").no_content())), ["bike:1", "bike:0"])
    marked = ft.search(Query("tandem").return_field("about").highlight().with_scores()).docs[0]
    expect((marked.about, marked.score > 0), ("<b>tandem</b>", True))
    nearest = Query("@kind:{road}=>[KNN 1 @vector $v AS far]").return_field("far")
    expect([(it.id, it.far) for it in ft.search(nearest, {"v": vector(3)}).docs], [("bike:2", "1")])
    result, profile = ft.profile(Query("tandem").no_content())
    expect((ids(result), "Shards" in profile.info), (["bike:2"], True))
    expect("UNION" in ft.explain("city | road"), True)
    expect((sorted(ft.tagvals("kind")), int(ft.info()["num_docs"])), (["city", "road"], 3))


def aggregations(ft):
    request = AggregateRequest().group_by("@kind", reducers.avg("@price").alias("mean"))
    rows = ft.aggregate(request.apply(half="@mean / 2").sort_by(Desc("@mean"))).rows
    expect([row[1::2] for row in rows], [["road", "1500", "750"], ["city", "400", "200"]])
    expect(len(ft.profile(request)[0].rows), 2)
    first = ft.aggregate(AggregateRequest().load("@price").cursor(count=2))
    last = ft.aggregate(first.cursor)
    expect((len(first.rows), last.rows, last.cursor.cid), (2, [["price", "2100"]], 0))


def hybrids(ft):
    query = HybridQuery(HybridSearchQuery("tandem"), HybridVsimQuery("@vector", "$v"))
    steps = HybridPostProcessingConfig().load("@price", decode_field=True).limit(0, 2)
    found = ft.hybrid_search(query, post_processing=steps, params_substitution={"v": vector(0)})
    expect((found.total_results, found.results), (3, [{"price": "2100"}, {"price": "900"}]))


def words(ft):
    ft.sugadd("names", Suggestion("tandem", 2), Suggestion("tank", 1))
    expect([it.string for it in ft.sugget("names", "tan")], ["tandem", "tank"])
    expect([it["suggestion"] for it in ft.spellcheck("tandam")["tandam"]], ["tandem"])
    expect(ids(ft.search(Query("twin").no_content())), ["bike:2"])


for protocol in (2, 3):
    client = redis.Redis.from_url(
        server_url(), protocol=protocol, decode_responses=True, legacy_responses=False
    )
    ft = create(client)
    for check in (searches, aggregations, hybrids, words):
        check(ft)
    ft.dropindex(delete_documents=True)
    expect(client.keys(), ["names"])
    client.flushall()
