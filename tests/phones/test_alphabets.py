import unicodedata

import pytest

from diffsynth.errors import DiffsynthError
from diffsynth.phones import ALPHABETS, SILENCE, Manner, Place, from_ipa, read_phone, read_phones


@pytest.mark.parametrize("alphabet", ["letters", "arpabet", "openjtalk"])
def test_every_symbol_is_read_and_can_be_rebuilt_from_its_ipa(alphabet):
    for symbol in ALPHABETS[alphabet]:
        phone = read_phone(symbol, alphabet)
        assert phone.symbol == symbol
        assert from_ipa(phone.ipa, symbol) == phone


@pytest.mark.parametrize(
    ("ipa", "manner", "place", "voiced"),
    [
        ("t͡ʃ", Manner.AFFRICATE, Place.POSTALVEOLAR, False),
        ("ʤ", Manner.AFFRICATE, Place.POSTALVEOLAR, True),
        ("ç", Manner.FRICATIVE, Place.PALATAL, False),
        ("kʰ", Manner.STOP, Place.VELAR, False),
        ("b̚", Manner.CLOSURE, Place.LABIAL, True),
        ("ɭ", Manner.LIQUID, Place.RETROFLEX, True),
        ("i̥", Manner.VOWEL, None, False),
    ],
)
def test_features_follow_the_ipa_chart(ipa, manner, place, voiced):
    phone = from_ipa(ipa)
    assert (phone.manner, phone.place, phone.voiced) == (manner, place, voiced)


@pytest.mark.parametrize("label", ["ã", "ç", "õː"])
def test_both_unicode_forms_are_one_phone(label):
    decomposed = unicodedata.normalize("NFD", label)
    phones = read_phones([label, decomposed])
    assert decomposed != label
    assert phones[label] == phones[decomposed]


def test_silence_labels_and_stress_digits():
    phones = read_phones(["sil", "sp", "pau", "", " ", "h#", "AA1", "AA0", "B"])
    assert {phone.symbol for phone in phones.values()} == {SILENCE.symbol, "AA1", "AA0", "B"}


@pytest.mark.parametrize(
    ("labels", "manner"),
    [
        ("a y i sh", Manner.GLIDE),
        ("a y", Manner.GLIDE),
        ("y ɛ", Manner.VOWEL),
        ("y uw hh", Manner.GLIDE),
        ("y a N cl ky", Manner.GLIDE),
    ],
)
def test_the_corpus_decides_what_y_is(labels, manner):
    assert read_phones(labels.split())["y"].manner is manner


def test_unknown_labels_are_left_out_unless_the_user_gives_a_class():
    labels = ["a:", "j", "t_S", "@", "P\\"]
    assert set(read_phones(labels, alphabet="ipa")) == {"a:", "j"}
    classes = {"@": "vowel", "t_S": "tʃ", "j": "voiced_fricative"}
    phones = read_phones(labels, alphabet="ipa", classes=classes)
    assert phones["@"].is_vowel
    assert phones["t_S"].manner is Manner.AFFRICATE
    assert phones["j"].manner is Manner.FRICATIVE


def test_a_misspelt_class_names_the_nearest():
    with pytest.raises(DiffsynthError, match="did you mean 'fricative'"):
        read_phones(["S"], classes={"S": "fricitive"})
