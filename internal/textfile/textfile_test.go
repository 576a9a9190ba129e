package textfile

import (
	"strings"
	"testing"
	"unicode/utf8"
)

var forms = []string{
	"a\né",
	"\xef\xbb\xbfa\r\né",
	"a\ré\x1a",
	"\xff\xfea\x00\r\x00\n\x00\xe9\x00",
	"\xfe\xff\x00a\x00\n\x00\xe9",
	"a\x00\n\x00\xe9\x00",
	"\xff\xfe\x00\x00a\x00\x00\x00\n\x00\x00\x00\xe9\x00\x00\x00",
}

func TestSavedFormsReadAlike(t *testing.T) {
	for _, form := range forms {
		if got, err := Clean([]byte(form)); err != nil || string(got) != "a\né" {
			t.Errorf("Clean(%q) = %q, %v", form, got, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	if _, err := Clean([]byte("caf\xe9")); err == nil {
		t.Error("guessed a code page")
	}
	if _, err := ReadAll(strings.NewReader("12345"), 4); err == nil {
		t.Error("read past the limit")
	}
}

func FuzzClean(f *testing.F) {
	for _, form := range forms {
		f.Add([]byte(form))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, err := Clean(data); err == nil && (!utf8.Valid(got) || strings.Contains(string(got), "\r")) {
			t.Fatalf("Clean(%q) = %q", data, got)
		}
	})
}
