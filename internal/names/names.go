// Package names compares the names of organizations as people read them.
package names

import (
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// Invisible reports whether a character leaves no mark of its own.
func Invisible(r rune) bool {
	return unicode.In(r, unicode.Cf, unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point)
}

func visible(r rune) rune {
	if Invisible(r) {
		return -1
	}
	return r
}

// Key returns the same text for names that differ only in case, Unicode form,
// invisible characters or the length of their spaces.
func Key(name string) string {
	folded := cases.Fold().String(norm.NFKD.String(strings.Map(visible, name)))
	return strings.Join(strings.Fields(norm.NFKC.String(folded)), " ")
}

// alike has, for a Latin letter, the small letters and signs that pass for it in either case.
// Where the two cases of a letter resemble different ones, capitals has the other.
var (
	alike = inverse(map[rune]string{
		'a': "аαɑᴀ@ꭺ", 'b': "вβьъʙƅᏼꮟ", 'c': "сςσϲᴄꮯ", 'd': "ԁđᴅꭰ", 'e': "еεєᴇꭼ", 'f': "ғϝƒ", 'g': "ɡɢԍցꮐ",
		'h': "һнħʜհꮋ", 'j': "јϳȷᴊꭻ", 'k': "кκᴋꮶ", 'l': "i1|ıіιӏɩɪʟłǀꮮ", 'm': "мᴍꮇ", 'n': "ηпոɴ", 'o': "0оοօøᴏ",
		'p': "рρᴘꮲ", 'q': "ԛզ", 'r': "гʀꭱ", 's': "ѕ$ꜱꮪ", 't': "тτᴛꭲ", 'u': "υսμᴜ", 'v': "νѵᴠꮩ", 'w': "ԝѡωᴡꮃ",
		'x': "хχ", 'y': "уүγʏ", 'z': "ζᴢꮓ",
	})
	capitals = strings.NewReplacer("Η", "h", "Μ", "m", "Ν", "n", "Υ", "y")
	pairs    = strings.NewReplacer("rn", "m", "vv", "w")
)

func inverse(letters map[rune]string) map[rune]rune {
	latin := map[rune]rune{}
	for letter, others := range letters {
		for _, other := range others {
			latin[other] = letter
		}
	}
	return latin
}

// legalForms end a company's name, and tell no two companies apart for a reader.
var legalForms = strings.Fields("ab ag bv co corp gmbh inc limited llc ltd nv oy plc pte sa sarl")

// OtherForm reports whether two names are spelled alike but for the legal form that each
// ends in, as those of a group's companies are: "Acme Ltd" and "Acme GmbH".
func OtherForm(a, b string) bool {
	stemA, formA := cutForm(a)
	stemB, formB := cutForm(b)
	return stemA == stemB && formA != "" && formB != "" && formA != formB
}

func cutForm(name string) (stem, form string) {
	key := Key(name)
	space := strings.LastIndexByte(key, ' ')
	form = strings.ReplaceAll(key[space+1:], ".", "")
	if space < 0 || !slices.Contains(legalForms, form) {
		return key, ""
	}
	return key[:space], form
}

// Look returns the same text for names that a reader could take for each other. It
// ignores what [Key] does, and accents, punctuation, spaces, a closing legal form and
// the difference between common look-alike letters. It is "" for a name with no letters.
func Look(name string) string {
	words := strings.Fields(strings.ToLower(capitals.Replace(norm.NFKD.String(strings.Map(visible, name)))))
	for len(words) > 1 && slices.Contains(legalForms, strings.ReplaceAll(words[len(words)-1], ".", "")) {
		words = words[:len(words)-1]
	}
	return pairs.Replace(strings.Map(plain, strings.ReplaceAll(strings.Join(words, ""), "ß", "ss")))
}

func plain(r rune) rune {
	if latin, ok := alike[r]; ok {
		return latin
	}
	if unicode.IsLetter(r) || unicode.IsDigit(r) {
		return r
	}
	return -1
}
