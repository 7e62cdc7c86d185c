"""A report as its reader sees it in the browser."""


def verdict(page):
    """The headline, and each check's tone by subject."""
    rows = page.eval_on_selector_all(".check", "all => all.map(row => [...row.children].map(part => part.textContent))")
    return page.inner_text("#verdict h2"), {subject: tone for tone, subject, _ in rows}


def table(page, selector):
    """The first table under `selector`: its rows by their first cell, each as a mapping from heading to text."""
    read = "table => [...table.rows].map(row => [...row.cells].map(cell => cell.textContent))"
    headings, *rows = page.locator(selector).first.evaluate(read)
    return {row[0]: dict(zip(headings, row, strict=True)) for row in rows}
