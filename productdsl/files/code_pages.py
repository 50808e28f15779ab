"""Tells apart the code pages in which Excel saves CSV for Western languages, by which one makes words of the bytes."""

import re
from itertools import islice

WINDOWS = "cp1252"
NAMES = {WINDOWS: "Windows-1252", "cp850": "MS-DOS 850", "mac_roman": "Mac Roman"}
_SAMPLE = 2_000
_PORTUGUESE = "áàâãçéêíóôõú"
_LETTERS = _PORTUGUESE + "äåæèëìîïñòöøùûüßœšžýÿðþ"
_ANYWHERE = "\u00a0\u00ad’´–—·×÷±ºª°µ"
_OPENING = "“‘«¿¡§€£•©"
_CLOSING = "”»…€£‰²³®™¼½¾"


def likeliest(data: bytes) -> str:
    """Windows-1252, unless it makes nonsense of some characters and another page makes sense of nearly all."""
    padded = b" " + data + b" "
    places = (found.start() for found in islice(re.finditer(rb"[\x80-\xff]", padded), _SAMPLE))
    samples = {padded[place - 1 : place + 2] for place in places}
    readings = {page: [sample.decode(page, "replace") for sample in samples] for page in NAMES}
    odd = {page: sum(not _is_natural(*each) for each in readings[page]) for page in NAMES}
    wordy = [page for page in NAMES if 2 * sum(each[1].isalpha() for each in readings[page]) > len(samples)]
    better = [page for page in wordy if odd[page] < odd[WINDOWS] and 10 * odd[page] <= len(samples)]

    def merit(page: str) -> int:
        return sum(each[1].lower() in _PORTUGUESE for each in readings[page]) - 2 * odd[page]

    return max(better, key=merit, default=WINDOWS)


def _is_natural(before: str, character: str, after: str) -> bool:
    if character.lower() in _LETTERS:
        in_word = any(each.isascii() and each.isalpha() for each in (before, after))
        fits_case = not (before.islower() if character.isupper() else after.isupper())
        return fits_case and (in_word or (character.lower() in "éà" and before == after == " "))
    if before.isalpha() and after.isalpha():
        return character in _ANYWHERE
    return character in _ANYWHERE + _OPENING * (not before.isalpha()) + _CLOSING * (not after.isalpha())
