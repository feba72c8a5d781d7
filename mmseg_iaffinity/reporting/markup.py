"""What the pages share. A page needs no other file, and runs no script."""

from html import escape

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2026; background: #fff;
       max-width: 78rem; margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; margin: 0 0 .3rem; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #d5d9df; }
h3 { margin-bottom: .4rem; }
nav a { margin-right: 1.2rem; white-space: nowrap; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .6rem; text-align: left; vertical-align: top; }
th { border-bottom: 2px solid #1c2026; }
tbody tr:nth-child(even) { background: #f3f5f7; }
.note, figcaption { color: #555e6b; font-size: 13px; margin: .3rem 0; }
pre { white-space: pre-wrap; padding: .6rem .8rem; background: #f3f5f7; font-size: 13px; }
figure { margin: 1.5rem 0; }
img { max-width: 100%; }
.scores { display: flex; flex-wrap: wrap; gap: .6rem; margin: .8rem 0; }
.scores div { flex: 1 1 9rem; max-width: 15rem; padding: .5rem .8rem; border-radius: 6px;
              background: #f3f5f7; font-size: 13px; }
.scores b { display: block; font-size: 1.7rem; line-height: 1.2; }
.warning, .fine { margin: .4rem 0; padding: .4rem .8rem; border-left: 4px solid #c2410c;
                  background: #fff4ec; }
.fine { border-color: #15803d; background: #f0faf3; }
.key { display: inline-flex; align-items: center; margin-right: .7rem; }
.key i { flex: none; width: .8em; height: .8em; margin-right: .3em; border-radius: 2px; }
.cases { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 30rem), 1fr));
         gap: .4rem 1.5rem; }
.cases.small { grid-template-columns: repeat(auto-fill, minmax(min(100%, 18rem), 1fr)); }
.cases figure { margin: .3rem 0; }
.row { display: flex; gap: 3px; font-size: 12px; color: #555e6b; }
.row span { flex: 1; min-width: 0; max-width: 16rem; }
.row img { display: block; width: 100%; max-height: 16rem; object-fit: contain;
           object-position: left top; }
.wide { max-width: none; }
"""


def head(title: str) -> str:
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{escape(title)}</title>
<style>{STYLE}</style>
<h1>{escape(title)}</h1>
"""


def navigation(sections: list[str]) -> str:
    links = (f'<a href="#{name.replace(" ", "-")}">{name}</a>' for name in sections)
    return f'<nav>{" ".join(links)}</nav>'


def heading(name: str) -> str:
    return f'<h2 id="{name.replace(" ", "-")}">{name}</h2>'
