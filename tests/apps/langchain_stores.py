"""langchain-redis: the vector store, both caches and the history of a chat."""

from langchain_core.embeddings import Embeddings
from langchain_core.outputs import Generation
from langchain_redis import (
    RedisCache,
    RedisChatMessageHistory,
    RedisSemanticCache,
    RedisVectorStore,
)
from redisvl.query.filter import Num, Tag

from embedding import embed
from harness import expect, server_url


class Words(Embeddings):
    def embed_documents(self, texts):
        return list(map(embed, texts))

    def embed_query(self, text):
        return embed(text)


def vector_store(storage):
    schema = [{"name": "topic", "type": "tag"}, {"name": "year", "type": "numeric"}]
    store = RedisVectorStore(
        Words(),
        index_name=storage,
        storage_type=storage,
        metadata_schema=schema,
        redis_url=server_url(),
    )
    soup, bread, bike = "tomato soup recipe", "rye bread recipe", "road bike repair"
    metadata = [("food", 2020), ("food", 2024), ("sport", 2024)]
    metadata = [{"topic": topic, "year": year} for topic, year in metadata]
    store.add_texts([soup, bread, bike], metadata, keys=["soup", "bread", "bike"])

    def texts(documents):
        return [document.page_content for document in documents]

    expect(texts(store.similarity_search("soup recipe", k=2)), [soup, bread])
    newer_food = (Tag("topic") == "food") & (Num("year") > 2021)
    expect(texts(store.similarity_search("soup recipe", filter=newer_food)), [bread])
    [(found, distance)] = store.similarity_search_with_score(bike, k=1)
    expect((found.metadata["topic"], round(distance, 3)), ("sport", 0))
    expect(texts(store.max_marginal_relevance_search("soup recipe", k=1)), [soup])
    store.delete(["soup"])
    expect(texts(store.similarity_search("soup recipe", k=1)), [bread])


def caches():
    prompt, answer = "what is the capital of france", [Generation(text="Paris")]
    exact, semantic = RedisCache(server_url()), RedisSemanticCache(Words(), server_url())
    for cache, asked in [(exact, prompt), (semantic, f"so {prompt}")]:
        cache.update(prompt, "model", answer)
        expect([it.text for it in cache.lookup(asked, "model")], ["Paris"])
        expect(cache.lookup("how do bees fly", "model"), None)
        cache.clear()
        expect(cache.lookup(asked, "model"), None)


def history():
    # It reads FT.INFO only in the form of RESP2.
    url = f"{server_url()}?protocol=2"
    chat, other = (RedisChatMessageHistory(name, url) for name in ("chat-1", "chat-2"))
    chat.add_user_message("Where do bees live?")
    chat.add_ai_message("In hives.")
    other.add_user_message("Hello")
    expect([message.content for message in chat.messages], ["Where do bees live?", "In hives."])
    expect([found["content"] for found in chat.search_messages("hive")], ["In hives."])
    chat.clear()
    expect((len(chat), len(other)), (0, 1))


vector_store("hash")
vector_store("json")
caches()
history()
