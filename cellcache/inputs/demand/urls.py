"""From the URLs of a log to the ids of files. A file is the same however a format spells it."""

import re
from urllib.parse import quote, unquote, unquote_to_bytes

import polars as pl

from cellcache.inputs.report import InputReport, counted, some
from cellcache.inputs.tables.ids import canonical

_ORIGIN = r"^(?i)https?://([^/?]*)"
_HAS_SPELLINGS = r"^/[^?]*[^A-Za-z0-9/._~?-]"


def file_ids(urls: pl.Series, hosts: pl.Series, source: str, report: InputReport) -> pl.Series:
    """Return the id for each URL, given the host that its row names, if any.

    URLs are one file if their hosts, decoded paths and queries are equal. Its id is the first
    spelling. Only if there are several hosts does a path get its host in front.
    """
    url, host, target = pl.col("url"), pl.col("host"), pl.col("target")
    is_path = url.str.starts_with("/")
    files = pl.DataFrame({"url": urls, "host": hosts}).with_columns(
        host=pl.when(is_path)
        .then(host)
        .otherwise(url.str.extract(_ORIGIN))
        .str.to_lowercase()
        .str.replace(r"\.?(:80|:443)?$", ""),
        target=pl.when(is_path).then(url).otherwise(url.str.replace(_ORIGIN + "/?", "/")),
    )
    odd = files["target"].str.contains(_HAS_SPELLINGS).arg_true()
    spelled = pl.Series(map(_one_spelling, files["target"][odd].to_list()), dtype=pl.String)
    files = files.with_columns(target=files["target"].scatter(odd, spelled))
    names = files["host"].drop_nulls().unique(maintain_order=True).to_list()
    if len(names) > 1:
        apart = f"the files of {counted(len(names), 'host')} stay apart: {some(names)}"
        if (files["host"].is_not_null() & urls.str.starts_with("/")).any():
            report.warn(source, f"{apart}; if they are one site, say --requests-columns host=")
        else:
            report.note("Hosts", apart)
        with_host = pl.when(is_path).then(host.fill_null("") + url).otherwise(url)
        return files.select(with_host.first().over(host, target)).to_series()
    if not names and not len(odd):
        return urls
    return files.select(url.first().over(target)).to_series()


def paths_in(content: dict[str, int], urls: list[str]) -> list[str]:
    """Return the file of a folder that each URL asks for, as a web server would find it, or ""."""
    by_spelling = {canonical(path): path for path in content}
    paths = (unquote(re.sub(r"^(\w+://[^/]*)?/|[?#].*", "", url)) for url in urls)
    return [
        by_spelling.get(url) or by_spelling.get(canonical(path), "")
        for url, path in zip(urls, paths, strict=True)
    ]


def _one_spelling(target: str) -> str:
    """Servers log a path as it came, or decoded, or with \\xHH for some of its bytes."""
    path, mark, query = target.partition("?")
    steps = path.replace("\\x", "%").replace('\\"', '"').split("/")
    return "/".join(quote(unquote_to_bytes(step), safe="") for step in steps) + mark + query
