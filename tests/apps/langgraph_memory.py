"""LangGraph's checkpoints and its store of memories, by langgraph-checkpoint-redis."""

import operator
from typing import Annotated, TypedDict

from langgraph.checkpoint.redis import RedisSaver
from langgraph.checkpoint.redis.shallow import ShallowRedisSaver
from langgraph.graph import START, StateGraph
from langgraph.store.redis import RedisStore
from langgraph.types import Command, interrupt

from embedding import DIMENSIONS, embed
from harness import connect, expect, server_ports, server_url


class State(TypedDict):
    notes: Annotated[list[str], operator.add]


def compile_graph(saver):
    graph = StateGraph(State)
    graph.add_node("draft", lambda _: {"notes": ["draft"]})
    graph.add_node("review", lambda _: {"notes": [interrupt("is it good?")]})
    graph.add_edge(START, "draft").add_edge("draft", "review")
    return graph.compile(checkpointer=saver)


def thread(name):
    return {"configurable": {"thread_id": name}}


def checkpoints(kind, steps):
    first, second = thread("user-1:a"), thread("user-2")
    with kind.from_conn_string(server_url()) as saver:
        saver.setup()
        for config in (first, second):
            compile_graph(saver).invoke({"notes": ["start"]}, config)
    with kind.from_conn_string(server_url()) as saver:
        saver.setup()
        graph = compile_graph(saver)
        expect(graph.get_state(first).next, ("review",))
        expect(graph.invoke(Command(resume="yes"), first), {"notes": ["start", "draft", "yes"]})
        expect([state.metadata["step"] for state in graph.get_state_history(first)], steps)
        expect(graph.get_state(second).values, {"notes": ["start", "draft"]})
        if kind is RedisSaver:
            expect(len(list(saver.list(first, filter={"source": "loop"}))), 3)
            saver.delete_thread("user-1:a")
            expect((saver.get_tuple(first), len(list(saver.list(None)))), (None, 3))


def memories():
    index = {"dims": DIMENSIONS, "embed": lambda texts: list(map(embed, texts)), "fields": ["text"]}
    with RedisStore.from_conn_string(server_url(), index=index) as store:
        store.setup()
        ada, bo = ("users", "ada"), ("users", "bo")
        store.put(ada, "food", {"text": "likes tomato soup", "stars": 5})
        store.put(ada, "sport", {"text": "rides a road bike", "stars": 3})
        store.put(bo, "food", {"text": "bakes bread", "stars": 5})
        expect(store.get(bo, "food").value["text"], "bakes bread")
        expect([it.key for it in store.search(ada, query="road bike", limit=1)], ["sport"])
        expect([it.key for it in store.search(ada, filter={"stars": 5})], ["food"])
        expect(sorted(store.list_namespaces(prefix=("users",))), [ada, bo])
        store.delete(ada, "sport")
        expect([it.key for it in store.search(ada, query="road bike")], ["food"])


checkpoints(RedisSaver, [2, 1, 0, -1])
connect(server_ports()[0]).flushall()
checkpoints(ShallowRedisSaver, [2])
memories()
