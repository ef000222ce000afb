"""Redis OM: models in hashes and in JSON, with their migration and queries."""

import os
import struct

from redis_om import (
    Coordinates,
    EmbeddedJsonModel,
    Field,
    GeoFilter,
    HashModel,
    JsonModel,
    KNNExpression,
    Migrator,
    VectorFieldOptions,
)

from harness import expect, server_url

assert os.environ["REDIS_OM_URL"] == server_url(), "the models would connect elsewhere"

TASTE = VectorFieldOptions.flat(
    type=VectorFieldOptions.TYPE.FLOAT32,
    dimension=2,
    distance_metric=VectorFieldOptions.DISTANCE_METRIC.L2,
)


class Customer(HashModel, index=True):
    email: str = Field(index=True)
    age: int = Field(index=True, sortable=True)
    bio: str = Field(index=True, full_text_search=True)


class Address(EmbeddedJsonModel, index=True):
    city: str = Field(index=True)


class Shop(JsonModel, index=True):
    name: str = Field(index=True)
    address: Address
    goods: list[str] = Field(index=True)
    rating: float = Field(index=True, sortable=True)
    place: Coordinates = Field(index=True)
    taste: list[float] = Field(vector_options=TASTE)
    distance: float | None = None


def hashes():
    def ages(*conditions):
        return [customer.age for customer in Customer.find(*conditions).sort_by("age").all()]

    ada = Customer(email="ada@example.com", age=36, bio="writes programs").save()
    Customer(email="bo@example.com", age=20, bio="rides bikes").save()
    Customer(email="cy@example.org", age=51, bio="repairs a bike").save()
    expect(Customer.find(Customer.email == "ada@example.com").first(), ada)
    expect(ages(Customer.bio % "bike"), [20, 51])
    expect(ages((Customer.age > 40) | ~(Customer.bio % "bike")), [36, 51])
    expect(ages(Customer.email << ["bo@example.com", "cy@example.org"]), [20, 51])
    expect([it.age for it in Customer.find().sort_by("-age").page(1, 1)], [36])
    ada.update(age=60)
    expect(Customer.find(Customer.age >= 51).count(), 2)
    Customer.find(Customer.age < 60).delete()
    expect(ages(), [60])


def documents():
    def names(*conditions):
        return [shop.name for shop in Shop.find(*conditions).sort_by("rating").all()]

    for name, city, goods, rating, place, taste in [
        ("Crumb", "New York", ["bread", "tea"], 4.5, (40.7, -74.0), [1.0, 0.0]),
        ("Leaf", "Paris", ["tea"], 3.5, (48.85, 2.35), [0.0, 1.0]),
    ]:
        address = Address(city=city)
        Shop(
            name=name, address=address, goods=goods, rating=rating, place=place, taste=taste
        ).save()
    expect(names(Shop.address.city == "New York"), ["Crumb"])
    expect(names(Shop.goods << ["tea"]), ["Leaf", "Crumb"])
    expect(names(Shop.name.startswith("Le"), Shop.rating < 4), ["Leaf"])
    expect(names(Shop.place == GeoFilter(2.3, 48.8, 20, "km")), ["Leaf"])
    nearest = KNNExpression(1, Shop.taste, Shop.distance, struct.pack("<2f", 0, 3))
    expect([(shop.name, shop.distance) for shop in Shop.find(knn=nearest).all()], [("Leaf", 4)])


for _ in range(2):
    Migrator().run()
hashes()
documents()
