package pages

import (
	"html/template"
	"net/url"
)

// A Contact is where customers reach the operator: an https, mailto or tel URL.
type Contact string

// Text returns the address as a person would write it, or "" if it is none of those.
func (c Contact) Text() string {
	u, err := url.Parse(string(c))
	switch {
	case err != nil || u.User != nil:
	case u.Scheme == "mailto" || u.Scheme == "tel":
		return u.Opaque
	case u.Scheme == "https" && u.Host != "":
		return u.Host + u.Path
	}
	return ""
}

// URL returns the address for a link. Templates would refuse tel by themselves.
func (c Contact) URL() template.URL {
	if c.Text() == "" {
		return ""
	}
	return template.URL(c) //nolint:gosec // Text has checked the scheme.
}
