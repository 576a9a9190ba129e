package oob_test

import (
	"encoding/base64"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/oob"
)

const (
	base  = "https://a.example/invite"
	id    = "5f0e3ffb-3f92-4648-9868-0d6f8889eeff"
	short = base + "?_oobid=" + id
)

func bare(id string) string {
	return `{"type":"` + oob.TypeInvitation + `","id":"` + id + `","from":"did:example:a"}`
}

// found returns the id of the invitation in text, or the link to fetch, or the error.
func found(text string) string {
	m, link, err := oob.ParseLink(text)
	if err != nil {
		return err.Error()
	}
	if m != nil {
		return m.ID
	}
	return link
}

func TestTheInvitationIsFoundInOtherText(t *testing.T) {
	full := oob.URL(base, []byte(bare(id)))
	for form, want := range map[string]string{full: id, bare(id): id, short: short, "https://s.example/x7": "https://s.example/x7"} {
		for _, around := range []string{
			"%s\n\nThanks", "%s\nThanks,\nAda", "Hello {name},\n\nopen %s today.\n", "Open\n%s.\n-- \nAda",
			"> See\r\n> %s\r\n> Thanks", "[here](%[1]s) or %[1]s", "%s\nhttps://home.example/",
		} {
			Equal(t, found(fmt.Sprintf(around, form)), want)
		}
	}
	for _, text := range []string{
		"Invitation  " + id + " (open)\nShort URL   " + short + "\nURL         " + full + "\n\n█▀▀█\n",
		fmt.Sprintf(`{"id": %q, "url": %q, "short_url": %q}`, id, full, short),
		`<a href="` + full + `">join</a> <a href="https://a.example/terms">terms</a>`,
		"Content-Transfer-Encoding: quoted-printable\n\n" + strings.Replace(full[:70], "=", "=3D", 1) + "=\n" + full[70:],
		"The code:\n" + base64.StdEncoding.EncodeToString([]byte(bare(id))) + "\nThanks",
		base + "?_oob=" + url.QueryEscape(bare(id)),
		"wallet://open?_ooburl=" + url.QueryEscape(full),
		full + "\n" + strings.ReplaceAll(bare(id), ",", ",\n  "),
	} {
		Equal(t, found(text), id)
	}
	Equal(t, found("Hi "+strings.Replace(full[:70], "=", "=3D", 1)+"=\n"+full[70:]), id)
	Equal(t, found("Hi "+strings.Replace(short, "=", "=\r\n=3D", 1)), short)
	Contains(t, found(`<svg xmlns="http://schema.example/svg"><path d="M0 0"/></svg>`), "not an invitation", "PNG")
	Equal(t, found("wallet://open?_ooburl="+url.QueryEscape("https://s.example/x?y=1")), "https://s.example/x?y=1")
}

func TestWrappedLinksEndWhereTheProseStarts(t *testing.T) {
	for padding := range 3 {
		full := oob.URL(base, []byte(bare(id+strings.Repeat("0", padding))))
		for width := 20; width < 80; width++ {
			wrap := func(link string) string {
				lines := regexp.MustCompile(fmt.Sprintf(".{1,%d}", width)).FindAllString(link, -1)
				return strings.Join(lines, "\n") + "\nThanks a lot"
			}
			Equal(t, found(wrap(full)), id+strings.Repeat("0", padding))
			Equal(t, found(wrap(short)), short)
		}
	}
}

func TestTwoInvitationsAreRefused(t *testing.T) {
	full := oob.URL(base, []byte(bare(id)))
	forged := oob.URL(base, []byte(strings.Replace(bare(id), "example:a", "example:b", 1)))
	for _, other := range []string{oob.URL(base, []byte(bare("2"))), bare("2"), base + "?_oobid=2", forged} {
		Contains(t, found(full+"\n"+other), "more than one invitation")
		Contains(t, found(other+" or "+full), "more than one invitation")
	}
	Contains(t, found(short+"\n"+base+"?_oobid=2"), "more than one invitation")
	Contains(t, found("https://s.example/1 https://s.example/2"), "several links")
}

func TestVersion1IsNamed(t *testing.T) {
	for _, kind := range []string{
		"https://didcomm.org/out-of-band/1.1/invitation", "did:sov:BzCbsNYhMrjHiqZDTUASHg;spec/connections/1.0/invitation",
	} {
		old := `{"@type":"` + kind + `","@id":"1","serviceEndpoint":"https://a.example/in"}`
		encoded := base64.URLEncoding.EncodeToString([]byte(old))
		for _, form := range []string{old, encoded, base + "?oob=" + encoded, "didcomm://?c_i=" + encoded, base + "?d_m=" + encoded[:30]} {
			Contains(t, found(form), "DIDComm v1", "ask for an out-of-band 2.0")
		}
	}
}

func TestABareInvitationNeedsNothingOptional(t *testing.T) {
	for _, more := range []string{"", `,"body":{}`, `,"body":null`, `,"body":{"goal_code":"","accept":[]},"attachments":[]`} {
		m, _, err := oob.ParseLink(strings.TrimSuffix(bare(id), "}") + more + "}")
		OK(t, err)
		Equal(t, Must(oob.Parse(m)).From, "did:example:a")
	}
}
