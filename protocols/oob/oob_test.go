package oob_test

import (
	"encoding/base64"
	"net/url"
	"regexp"
	"strings"
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/oob"
)

// The goal makes both of base64's last two digits appear, and padding.
const invitation = `{"type":"` + oob.TypeInvitation + `","id":"12","from":"did:example:a","body":{"goal_code":"tap.connect","goal":"???>>>~~~ "},
"attachments":[{"mime_type":"x","data":{"base64":"e30="}}]}`

func forms() []string {
	full, standard := oob.URL("https://a.example/invite", []byte(invitation)), base64.StdEncoding.EncodeToString([]byte(invitation))
	wrapped := regexp.MustCompile(`.{60}`).ReplaceAllString(full, "$0\r\n")
	return []string{
		full, " " + full + "\n", "<" + full + ">", `"` + full + `".`, wrapped, strings.ReplaceAll(wrapped, "\n", "\n> "),
		strings.Replace(full, "_oob", "oob", 1), strings.Replace(full, "https://a.example/invite", "didcomm://", 1),
		strings.Replace(full, "?", "?utm=1&amp;", 1) + "&x=2#top", "Please open " + full,
		"https://a.example?_oob=" + standard, "https://a.example?_oob=" + url.QueryEscape(standard),
		"https://a.example?_oob=" + strings.ReplaceAll(standard, "+", " "), "https://a.example?_oob=" + strings.ReplaceAll(standard, "+", "%20"),
		standard, invitation,
	}
}

func TestPastedFormsReadAlike(t *testing.T) {
	standard := base64.StdEncoding.EncodeToString([]byte(invitation))
	Equal(t, strings.Contains(standard, "+") && strings.Contains(standard, "/") && strings.HasSuffix(standard, "="), true)
	for _, form := range forms() {
		m, _, err := oob.ParseLink(form)
		if err != nil {
			t.Fatalf("%q: %v", form, err)
		}
		i := Must(oob.Parse(m))
		Equal(t, i.Goal+string(i.Request), "???>>>~~~ {}")
	}
}

func TestShortAndBrokenLinks(t *testing.T) {
	for form, want := range map[string]string{
		"<http://localhost:1/i?_oobid=7>": "http://localhost:1/i?_oobid=7",
		"wallet://a.example/i?_oobid=7":   "https://a.example/i?_oobid=7",
		"?_oobid=7":                       "needs the address",
		"https://a.example/":              "not an invitation",
		forms()[0][:120]:                  "cut short or altered",
	} {
		_, got, err := oob.ParseLink(form)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q: got %q", form, got)
		}
	}
}

func FuzzParseLink(f *testing.F) {
	for _, form := range forms() {
		f.Add(form)
	}
	f.Fuzz(func(t *testing.T, text string) {
		m, short, err := oob.ParseLink(text)
		if err == nil && (m == nil) == (short == "") || short != "" && !strings.HasPrefix(short, "http") {
			t.Fatalf("got %v and %q", m, short)
		}
		if m == nil {
			return
		}
		if i, err := oob.Parse(m); err == nil {
			Equal(t, i.From, m.From)
		}
	})
}
