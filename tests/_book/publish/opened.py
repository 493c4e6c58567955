"""The editions, opened as a reader's program would open them."""

import zipfile
from posixpath import basename
from xml.etree import ElementTree

from pypdf import PdfReader

BLOCKS = ("p", "pre", "dt", "td", "th", "h1", "h2", "h3")


def pdf_pages(file):
    return [" ".join(page.extract_text().split()) for page in PdfReader(file).pages]


def pdf_links(file):
    """Each link within the file, as the numbers of the pages that it leads from and to."""
    reader, links = PdfReader(file), set()
    numbers = {page.indirect_reference.idnum: at for at, page in enumerate(reader.pages, 1)}
    for start, page in enumerate(reader.pages, 1):
        for note in (note.get_object() for note in page.get("/Annots", ())):
            if "/Dest" in note:
                place = note["/Dest"]
                if isinstance(place, str):
                    place = reader.named_destinations[place].dest_array
                links.add((start, numbers[place[0].idnum]))
    return links


class Epub:
    def __init__(self, file):
        with zipfile.ZipFile(file) as archive:
            self.files = {basename(n): archive.read(n) for n in archive.namelist()}
        package = ElementTree.fromstring(self.files["content.opf"])
        names = {
            item.get("id"): basename(item.get("href")) for item in package.iterfind(".//{*}item")
        }
        order = [names[item.get("idref")] for item in package.iterfind(".//{*}itemref")]
        self.trees = {name: ElementTree.fromstring(self.files[name]) for name in order}

    def find(self, tag):
        return [node for tree in self.trees.values() for node in tree.iterfind(f".//{{*}}{tag}")]

    def pages(self):
        def text(tree):
            blocks = [node for node in tree.iter() if node.tag.partition("}")[2] in BLOCKS]
            return " ".join(" ".join("".join(node.itertext()) for node in blocks).split())

        return [text(tree) for tree in self.trees.values()]

    def links(self):
        numbers = {name: at for at, name in enumerate(self.trees, 1)}
        return {
            (numbers[name], numbers.get(basename(link.get("href")).partition("#")[0]))
            for name, tree in self.trees.items()
            for link in tree.iterfind(".//{*}a[@href]")
        }

    def broken_links(self):
        """Links within the book, and images, that lead nowhere."""
        places = {f"{name}#{n.get('id')}" for name, tree in self.trees.items() for n in tree.iter()}
        wanted = {
            (name if link.get("href").startswith("#") else "") + basename(link.get("href"))
            for name, tree in self.trees.items()
            for link in tree.iterfind(".//{*}a[@href]")
            if ":" not in link.get("href")
        }
        wanted |= {basename(image.get("src")) for image in self.find("img")}
        return wanted - places - {*self.files}
