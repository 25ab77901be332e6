"""The names of operations and of stations, without ids, addresses or the values of a query."""

from __future__ import annotations

import re

import polars as pl

from qplan.io.logs.reading.several_files import ADDRESS

ANY = "*"  # in an operation's name, in place of a value
EXTERNAL = "external"  # what a client span calls, where nothing says what that is

_STORES = r"(?i)(redis|valkey|memcached|mongo|mysql|mariadb|postgres|cassandra|elasticsearch|dynamodb)"
_SQL = r"^(?:SQL )?(SELECT|INSERT|UPDATE|DELETE FROM|(?:select|delete) .*from|insert into)(?: |$)"
_TABLE = r"""(?i)(?:\b(?:from|into)|^update)\s+["`]?([a-z_][\w.]*)|^\w+ ([a-zA-Z_][\w.]*)$"""
_METHOD = "(?i)(?:HTTP[ /]*)?(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS)"
_HOST = r"[\w.-]+:\d{2,5}\b|[\w.-]+\.(?:com|net|org|io|dev|cloud|local|internal|svc)\b"
_VALUES = (
    r"""(?s)[?#'"=].*""",  # a query, or a literal
    r"\w+://[^/\s]*",
    _HOST,
    ADDRESS.pattern,
)
_ID = r"[^/\s]*(?:@|%|\d[^/\s]*\d[^/\s]*\d)[^/\s]*|\b\d+\b"

_DEEPEST_VALUE = 6  # in the parts of a path
_MOST_ROUTES = 100  # that differ in one part of a path
_FEW_ROUTES = 12
_COMMON_ROUTE = 0.1  # of the spans: such a part is kept, even among values


def peer_of(is_internal: pl.Expr) -> pl.Expr:
    """The system that a span calls, as far as its attributes or its name say."""
    named = pl.col("peer_service")
    by_name = pl.coalesce(
        pl.col("operation").str.extract(_STORES).str.to_lowercase(),
        pl.when(pl.col("operation").str.contains(_SQL)).then(pl.lit("database")),
    )
    return pl.coalesce(
        pl.when((named != "") & ~named.str.contains(f"{_HOST}|{ADDRESS.pattern}")).then(named),
        pl.when(pl.col("db_system") != "").then("db_system"),
        pl.when(~is_internal).then(by_name),
    )


def without_address(service: str) -> str:
    return re.sub(rf"(?:{ADDRESS.pattern})(?::\d+)?", "host", service).strip() or "unnamed"


def operations_of(calls: pl.DataFrame) -> pl.Series:
    """From each call's `station`, `name` and `template`, and whether it `is_outside` the traced services."""
    keys = ["station", "name", "template", "is_outside"]
    distinct = calls.group_by(keys).len().with_columns(operation=_cleaned())
    for depth in range(2, _DEEPEST_VALUE + 1):
        distinct = _without_values_at(distinct, depth)
    return calls.join(distinct, keys, how="left", nulls_equal=True, maintain_order="left")["operation"]


def _cleaned() -> pl.Expr:
    name, template = pl.col("name").str.head(500).str.strip_chars(), pl.col("template").cast(pl.String)
    first_word, table = name.str.extract(r"^([A-Za-z_.]*)"), name.str.extract_groups(_TABLE)
    name = (
        pl.when(name.str.contains(_SQL))
        .then(
            pl.concat_str(
                first_word, pl.coalesce(table.struct[0], table.struct[1]), separator=" ", ignore_nulls=True
            )
        )
        .when(template != "")
        .then(pl.concat_str(name.str.extract(f"^{_METHOD}\\b"), template, separator=" ", ignore_nulls=True))
        .when(pl.col("is_outside") & ~name.str.contains("/"))
        .then(first_word)  # a cache's key may follow
        .otherwise(name)
    )
    for pattern in _VALUES:
        name = name.str.replace_all(pattern, "")
    return name.str.replace_all(_ID, ANY).str.strip_chars()


def _without_values_at(distinct: pl.DataFrame, depth: int) -> pl.DataFrame:
    """A part of a path is a value, such as a user's name, if it takes very many forms, or many rare ones."""
    pieces = pl.col("operation").str.extract_groups(rf"(?s)^((?:[^/]*/){{{depth}}})([^/]+)(.*)$")
    parts = distinct.with_columns(pieces.struct.rename_fields(["before", "part", "after"]).struct.unnest())
    siblings = "station", "before"
    parts = parts.with_columns(uses=pl.col("len").sum().over(*siblings, "part"))
    forms, once = pl.col("part").n_unique().over(siblings), (pl.col("uses") == 1).sum().over(siblings)
    is_varied = (forms > _MOST_ROUTES) | ((forms > _FEW_ROUTES) & (once > forms / 2))
    is_a_value = is_varied & (pl.col("uses") < _COMMON_ROUTE * pl.col("len").sum().over(siblings))
    replaced = pl.when(is_a_value).then(pl.col("before") + ANY + pl.col("after"))
    return parts.with_columns(operation=pl.coalesce(replaced, "operation")).select(distinct.columns)


def short_names(operation: str) -> list[str]:
    """Ever longer ones: `orders`, `users_orders` and `GET_users_orders` for `GET /users/*/orders`."""
    method = re.match(rf"{_METHOD}\b", operation)
    parts = re.sub(r"\{[^}]*\}|<[^>]*>|/:\w+", "", operation[method.end() if method else 0 :]).split("/")
    words = [word for part in parts if (word := "_".join(re.findall(r"\w+", part)))]
    names = [words[-1], "_".join(words[-2:])] if words else []
    return [*names, "_".join([method[1].upper(), *words[-2:]])] if method else names
