"""An MkDocs hook. GitHub needs a backslash before a bar in a table, which MkDocs would show."""


def on_page_content(html: str, **_: object) -> str:
    return html.replace("\\|", "|")
