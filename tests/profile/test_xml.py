import pytest

from imscore.profile import xml

#: The parser only warns of this.
WARNED = '<c xml:space="wide"/>'


def declarations(count, prefix="p"):
    return "".join(f' xmlns:{prefix}{n}="urn:{n}"' for n in range(count))


def attributes(count):
    return "".join(f' a{n}=""' for n in range(count))


@pytest.mark.parametrize(
    "fault",
    ["<x:b/>", '<b xmlns="urn:a}b"/>', '<b xmlns:x="urn:u" xmlns:y="urn:u" x:a="" y:a=""/>'],
)
def test_a_later_warning_hides_no_namespace_error(fault):
    assert len(xml.parse(f"<a>{WARNED}</a>".encode())) == 1
    with pytest.raises(xml.XmlError, match="line 2: not well-formed"):
        xml.parse(f"<a>\n{fault}\n{WARNED}</a>".encode())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("make", "limit", "sentence"),
    [
        (lambda n: "<a>" * n + "</a>" * n, 32, "nest 32 deep"),
        (lambda n: f"<a{attributes(n)}/>", 64, "64 attributes"),
        (lambda n: f"<a{attributes(9)}><b{attributes(n)}/></a>", 64, "64 attributes"),
        (lambda n: "<?p?><a><!----></a>" + "<!---->" * (n - 1), 64, "64 comments"),
        (
            lambda n: f"<a{declarations(9, 'q')}>{f'<b{declarations(n - 9)}/>' * 2}</a>",
            64,
            "64 namespace declarations",
        ),
        (lambda n: f'<a><b xmlns="{"urn:".ljust(n, "x")}"/></a>', 256, "256 characters"),
    ],
)
def test_a_limit_is_exact_and_named(make, limit, sentence, encoding):
    assert xml.parse(make(limit).encode(encoding)).tag == "a"
    for count in (limit + 1, limit * 10):
        with pytest.raises(xml.XmlError, match=sentence):
            xml.parse(make(count).encode(encoding))


@pytest.mark.parametrize(
    "text",
    [
        '<!DOCTYPE a SYSTEM "{}"><a/>',
        '<!DOCTYPE a [<!ENTITY e SYSTEM "{}">]><a>&e;</a>',
        '<!DOCTYPE a [<!ENTITY % e SYSTEM "{}">%e;]><a/>',
    ],
)
def test_a_file_that_a_document_names_is_not_read(tmp_path, text):
    (tmp_path / "broken").write_text("<")  # reading it would give another error
    with pytest.raises(xml.XmlError, match="a DOCTYPE is not allowed"):
        xml.parse(text.format(tmp_path / "broken").encode())
