package oob

import (
	"errors"
	"net/url"
	"regexp"
	"strings"
)

// This file finds the links that point to an invitation.

const (
	linkCharacter = "[^\\s<>\"'`“”‘’()\\\\]"
	// longestLink bounds how far a link is followed over lines.
	longestLink = 4096
)

var (
	linkStart = regexp.MustCompile(`[a-zA-Z][-+.a-zA-Z0-9]*://` + linkCharacter + `*`)
	nextLine  = regexp.MustCompile(`^[ \t]*(?:\r\n|\r|\n)[ \t>]*(` + linkCharacter + `+)`)
	wholeID   = regexp.MustCompile(`[[:xdigit:]]{8}(?:-[[:xdigit:]]{4}){3}-[[:xdigit:]]{12}[.,;]?$`)
	partialID = regexp.MustCompile(`_oobid=[-[:xdigit:]]{8,}$`)
	idDigits  = regexp.MustCompile(`^[-[:xdigit:]]+[.,;]?$`)
	word      = regexp.MustCompile(`^(?:(?:\p{Lu}?\p{Ll}+|\p{Lu}+)[.,;:!]?|[-_*=]+)$`)
	shortMark = regexp.MustCompile(`[?&#]_oobid=`)
	wholeMark = regexp.MustCompile(`[?&#](?:_oob|oob|c_i|d_m)=`)
	pointer   = regexp.MustCompile(`[?&#]_ooburl=([^&#]*)`)
)

var errNoAddress = errors.New("a short invitation needs the address of the node that made it")

func (f *findings) findLinks(text string) {
	marked := shortMark.MatchString(text)
	for at := linkStart.FindStringIndex(text); at != nil; at = linkStart.FindStringIndex(text) {
		var link string
		link, text = unwrap(text[at[0]:at[1]], text[at[1]:])
		f.addLink(strings.TrimRight(link, ".,;:!]"))
	}
	if marked {
		f.fail(errNoAddress)
	}
}

// unwrap adds to a link the lines that continue it, and returns the text that is left.
func unwrap(link, text string) (whole, rest string) {
	for len(link) < longestLink && !wholeMark.MatchString(link) {
		next := nextLine.FindStringSubmatch(text)
		if next == nil || !continues(link, next[1]) {
			break
		}
		link, text = link+next[1], text[len(next[0]):]
	}
	return link, text
}

// continues reports whether what starts the next line is more of a link, and not prose.
func continues(link, next string) bool {
	switch {
	case strings.HasPrefix(next, "&") || strings.ContainsAny(link[len(link)-1:], "?&="):
		return true
	case wholeID.MatchString(link) || strings.Contains(next, "://"):
		return false
	case partialID.MatchString(link) && idDigits.MatchString(next):
		return true
	}
	return !word.MatchString(next)
}

func (f *findings) addLink(link string) {
	marked := shortMark.MatchString(link)
	if match := pointer.FindStringSubmatch(link); match != nil {
		link, _ = url.PathUnescape(match[1]) // A fault leaves no host, which is refused below.
		marked = true
		if wholeMark.MatchString(link) {
			f.findEncoded(link)
			return
		}
	} else if wholeMark.MatchString(link) {
		return
	}
	u, err := url.Parse(link)
	switch {
	case err != nil || u.Host == "":
		if marked {
			f.fail(errNoAddress)
		}
	case marked:
		if u.Scheme != "http" {
			u.Scheme = "https" // A wallet's own scheme stands for the web.
		}
		f.short = append(f.short, u)
	case (u.Scheme == "http" || u.Scheme == "https") && u.RequestURI() != "/":
		f.unmarked = append(f.unmarked, u)
	}
}
