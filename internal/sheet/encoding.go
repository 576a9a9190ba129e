package sheet

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"

	"github.com/peeragent/agentd/internal/textfile"
)

// ErrEncoding is the error of a file that cannot be read until its encoding is named.
var ErrEncoding = errors.New("it is not UTF-8 or UTF-16, and does not read as Windows-1252")

// IsASCII reports whether text is the same in every encoding that is read.
func IsASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII })
}

// decode returns a file's text, and notes how it was read. name is its encoding, or "".
func (s *Sheet) decode(data []byte, name string) (string, error) {
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")) {
		return "", errors.New("it is a workbook; save the sheet as CSV")
	}
	clean, err := textfile.Clean(data)
	isUnicode := err == nil
	switch {
	case strings.HasPrefix(strings.ToLower(name), "utf"):
		return string(clean), err
	case name == "" && isUnicode:
		return string(clean), nil
	case !isUnicode && bytes.HasPrefix(data, []byte("\ufeff")):
		return "", err
	case name == "":
		s.Encoding, s.Guessed = "Windows-1252", true
		return guess(data)
	}
	named, err := encodingNamed(name)
	if err != nil {
		return "", err
	}
	if isUnicode && !IsASCII(string(data)) {
		return "", fmt.Errorf("it reads as Unicode, which %s would garble; name no encoding, or save it as UTF-8", name)
	}
	text, ok := decodeAs(named, data)
	if !ok {
		return "", fmt.Errorf("it is not valid %s; name another encoding, or save it as UTF-8", name)
	}
	s.Encoding = name
	return text, nil
}

// codePages are Windows' names for encodings, where neither index has them.
var codePages = map[string]string{"cp874": "windows-874", "cp932": "shift_jis", "cp949": "euc-kr", "cp950": "big5"}

func encodingNamed(name string) (encoding.Encoding, error) {
	if usual, ok := codePages[strings.ToLower(name)]; ok {
		name = usual
	}
	if found, err := htmlindex.Get(name); err == nil {
		return found, nil
	}
	if found, _ := ianaindex.IANA.Encoding(name); found != nil { // It is nil for a name that has no decoder.
		return found, nil
	}
	return nil, fmt.Errorf("%.40q is not an encoding such as shift_jis, gbk, big5, euc-kr or windows-1251", name)
}

func decodeAs(e encoding.Encoding, data []byte) (text string, ok bool) {
	decoded, err := e.NewDecoder().Bytes(data)
	if err != nil || bytes.ContainsRune(decoded, utf8.RuneError) { // A decoder replaces what it cannot read.
		return "", false
	}
	clean, err := textfile.Clean(decoded)
	return string(clean), err == nil
}

// garbled matches what Western text seldom has, and other encodings make when read as Windows-1252.
var garbled = func() *regexp.Regexp {
	const (
		accented = `[À-ÖØ-öø-ÿŠšŒœŽžŸ]`
		letter   = `[A-Za-zÀ-ÖØ-öø-ÿŠšŒœŽžŸ]`
		sign     = `[¢£¥§©®°²³µ¹¼½¾×÷€™•]`
	)
	return regexp.MustCompile(strings.Join([]string{
		`[ƒˆ˜†‡‰‹›‚¤¦¨¬¯¸¶±]`,
		`[^\x00-\x7f\xa0]{4}`,
		accented + `{3}`,
		`(^|\PL)` + accented + `{2}(\PL|$)`,
		`[ß-öø-ÿšœž][À-ÖØ-ÞŠŒŽŸ]`,
		`[ÂÃ][^\x00-\x7f\pL]`,
		sign + accented + `|` + accented + `[¢£¥§³µ¹¼½¾×÷]`,
		letter + `([£¥§³¹¼½¾¿¡“”„]|\x{ad})` + letter,
	}, "|"))
}()

func guess(data []byte) (string, error) {
	text, ok := decodeAs(charmap.Windows1252, data)
	if !ok {
		return "", ErrEncoding
	}
	for i, line := range strings.Split(text, "\n") {
		if !IsASCII(line) && garbled.MatchString(line) {
			return "", fmt.Errorf("%w, in which line %d would be %.80q", ErrEncoding, i+1, line)
		}
	}
	return text, nil
}
