// Package pages renders the web pages that a node serves, with one look and
// one set of defences. Nothing in them comes from another origin.
package pages

import (
	"bytes"
	"embed"
	"html/template"
	"io/fs"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/internal/qr"
)

//go:embed *.html assets
var files embed.FS

// AssetsPath is where [Assets] is served.
const AssetsPath = "/assets/"

// Assets serves the style sheet and the script.
func Assets() http.Handler { return http.FileServerFS(files) }

const policy = "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; img-src 'self' data:; " +
	"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

// A Set is the templates of one part of the site, with the shared ones.
type Set struct{ templates func() *template.Template }

// Parse returns the set for the templates in own. They are read when a page is first shown,
// since many nodes show none. That panics if one is malformed.
func Parse(own fs.FS, funcs template.FuncMap) Set {
	return Set{sync.OnceValue(func() *template.Template {
		shared := template.New("").Funcs(template.FuncMap{"purpose": purpose, "unlisted": unlisted, "visible": Visible, "qr": qrCode, "webLink": webLink}).Funcs(funcs)
		return template.Must(template.Must(shared.ParseFS(files, "*.html")).ParseFS(own, "*.html"))
	})}
}

// A Site is who serves a page.
type Site struct {
	Name string
	// Base is the path of the node's public URL, or "".
	Base string
	// Contact is shown on the pages that customers see.
	Contact Contact
}

// SiteAt returns the site of a node with the given name and public URL.
func SiteAt(name, publicURL string) Site {
	u, _ := url.Parse(publicURL)
	return Site{Name: name, Base: u.Path}
}

type page struct {
	Site
	Title string
	Data  any
}

// Render answers with the template called name.
func (s Set) Render(w http.ResponseWriter, status int, site Site, name, title string, data any) {
	var body bytes.Buffer
	if err := s.templates().ExecuteTemplate(&body, name, page{site, title, data}); err != nil {
		http.Error(w, "the page cannot be shown: "+err.Error(), http.StatusInternalServerError)
		return
	}
	header := w.Header()
	header.Set("Content-Type", "text/html; charset=utf-8")
	header.Set("Content-Security-Policy", policy)
	header.Set("X-Frame-Options", "DENY")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "same-origin")
	header.Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = w.Write(body.Bytes()) // The reader has gone if this fails.
}

// Notice answers with a heading and a line of text.
func (s Set) Notice(w http.ResponseWriter, status int, site Site, title, text string) {
	s.Render(w, status, site, "notice", title, text)
}

// Fail answers with an error, in words that a visitor may see.
func (s Set) Fail(w http.ResponseWriter, site Site, title string, err error) {
	e := fault.Public(err)
	s.Notice(w, e.Status, site, title, Sentence(e.Detail))
}

// Visible replaces what would hide text or reverse it, in text that a peer chose.
func Visible(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

func qrCode(text string) (template.HTML, error) {
	code, err := qr.New(text)
	if err != nil {
		return "", err
	}
	return template.HTML(code.SVG()), nil //nolint:gosec // The drawing holds only numbers.
}

func webLink(text string) bool { return strings.HasPrefix(text, "https://") }

// unlisted tells a constraint that is absent, and allows anything, from one
// that is empty, and allows nothing.
func unlisted(list any) bool { return reflect.ValueOf(list).IsNil() }

// Sentence words an error's text for a page.
func Sentence(text string) string {
	first, size := utf8.DecodeRuneInString(text)
	return string(unicode.ToUpper(first)) + text[size:] + "."
}
