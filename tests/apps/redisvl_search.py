"""RedisVL: each kind of query over hashes and over JSON, the semantic cache and the router."""

import numpy
from redisvl.extensions.cache.llm import SemanticCache
from redisvl.extensions.router import Route, SemanticRouter
from redisvl.index import SearchIndex
from redisvl.query import (
    AggregateHybridQuery,
    CountQuery,
    FilterQuery,
    HybridQuery,
    TextQuery,
    VectorQuery,
    VectorRangeQuery,
)
from redisvl.query.filter import Geo, GeoRadius, Num, Tag, Text
from redisvl.utils.vectorize import CustomVectorizer

from embedding import DIMENSIONS, embed
from harness import expect, server_url

BIKES = [
    ("ada", "light road bike", "road", 900, "13.40,52.52"),
    ("bo", "heavy mountain bike with suspension", "mountain", 1500, "13.41,52.50"),
    ("cy", "folding city bike", "city-line", 400, "2.35,48.85"),
    ("di", "road tandem for touring", "road", 2100, "2.36,48.86"),
]
NAME = {"return_fields": ["name"]}


def create(storage, algorithm):
    vector = {"dims": DIMENSIONS, "algorithm": algorithm, "distance_metric": "cosine"}
    fields = [
        {"name": "name", "type": "tag"},
        {"name": "about", "type": "text"},
        {"name": "kind", "type": "tag", "attrs": {"index_missing": True}},
        {"name": "price", "type": "numeric", "attrs": {"sortable": True}},
        {"name": "shop", "type": "geo"},
        {"name": "vector", "type": "vector", "attrs": vector},
    ]
    about = {"name": storage, "prefix": storage, "storage_type": storage}
    index = SearchIndex.from_dict({"index": about, "fields": fields}, redis_url=server_url())
    index.create()
    bikes = [dict(zip(index.schema.field_names, bike, strict=False)) for bike in BIKES]
    for bike in bikes:
        vector = embed(bike["about"])
        bike["vector"] = vector if storage == "json" else numpy.float32(vector).tobytes()
    index.load(bikes, id_field="name")
    return index


def names(index, query):
    return [hit["name"] for hit in index.query(query)]


def filters(index):
    def by_price(condition):
        return names(index, FilterQuery(condition, sort_by="price", **NAME))

    expect(by_price(Tag("kind") == ["road", "city-line"]), ["cy", "ada", "di"])
    expect(by_price((Tag("kind") != "road") & (Num("price") > 400)), ["bo"])
    expect(by_price((Text("about") % "fold*") | (Text("about") == "road tandem")), ["cy", "di"])
    expect(by_price(Geo("shop") == GeoRadius(13.4, 52.5, 10, "km")), ["ada", "bo"])
    expect(by_price(Tag("kind").is_missing()), [])
    expect(index.query(CountQuery(Num("price").between(400, 900))), 2)
    pages = index.paginate(FilterQuery(sort_by="price", **NAME), page_size=3)
    expect([len(page) for page in pages], [3, 1])


def vectors(index):
    wish = embed("light road bike")
    hits = index.query(VectorQuery(wish, "vector", num_results=2, **NAME))
    expect([hit["name"] for hit in hits], ["ada", "cy"])
    expect([round(float(hit["vector_distance"]), 3) for hit in hits], [0, 0.667])
    dear = Num("price") > 1000
    expect(names(index, VectorQuery(wish, "vector", filter_expression=dear, **NAME)), ["di", "bo"])
    expect(names(index, VectorRangeQuery(wish, "vector", distance_threshold=0.5, **NAME)), ["ada"])


def texts_and_hybrids(index):
    options = {"stopwords": None, **NAME}
    expect(names(index, TextQuery("road touring", "about", **options)), ["di", "ada"])
    wish = ("tandem", "about", embed("road tandem"), "vector")
    expect(names(index, AggregateHybridQuery(*wish, num_results=2, **options)), ["di", "ada"])
    for method in ("RRF", "LINEAR"):
        query = HybridQuery(
            *wish,
            combination_method=method,
            yield_combined_score_as="score",
            filter_expression=Tag("kind") == "road",
            vector_search_method="KNN",
            knn_ef_runtime=None,
            **options,
        )
        hits = index.query(query)
        expect([hit["name"] for hit in hits], ["di", "ada"])
        expect(float(hits[0]["score"]) > float(hits[1]["score"]), True)


def upkeep(index):
    again = SearchIndex.from_existing(index.name, redis_url=server_url())
    expect(again.schema.field_names, index.schema.field_names)
    expect(again.schema.fields["vector"].attrs.dims, DIMENSIONS)
    expect(int(index.info()["num_docs"]), 4)
    index.drop_documents("ada")
    expect(index.clear(), 3)
    index.delete()
    expect(index.exists(), False)


def semantic_cache():
    cache = SemanticCache(
        vectorizer=CustomVectorizer(embed),
        distance_threshold=0.2,
        ttl=600,
        filterable_fields=[{"name": "user", "type": "tag"}],
        redis_url=server_url(),
    )
    key = cache.store("what is the capital of france", "Paris", filters={"user": "ada"})

    def answers(prompt, **options):
        return [hit["response"] for hit in cache.check(prompt, **options)]

    expect(answers("so what is the capital of france"), ["Paris"])
    expect(answers("how do bees fly"), [])
    expect(answers("what is the capital of france", filter_expression=Tag("user") == "bo"), [])
    cache.drop(keys=[key])
    expect(answers("what is the capital of france"), [])
    cache.delete()


def router():
    routes = [
        Route(name="weather", references=["will it rain today", "is it sunny"]),
        Route(name="food", references=["a recipe for soup"]),
    ]
    route = SemanticRouter("topics", routes, CustomVectorizer(embed), redis_url=server_url())
    expect([route(text).name for text in ("recipe for soup", "bees")], ["food", None])


for storage, algorithm in [("hash", "flat"), ("json", "hnsw")]:
    index = create(storage, algorithm)
    for check in (filters, vectors, texts_and_hybrids, upkeep):
        check(index)
semantic_cache()
router()
