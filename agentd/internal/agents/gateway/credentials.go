package gateway

import (
	"context"
	"encoding/base64"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/internal/agents/oauth"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
)

// credentialLike matches whatever could be a token, a key or a secret of this node.
var credentialLike = regexp.MustCompile(`[\w.-]{26,}`)

// mostCredentials bounds the look-ups and signature checks that one request costs.
const mostCredentials = 128

// withhold takes whatever would open this node out of a request's headers, cookies and query.
// It looks everywhere, since a caller may send more than the card asks for.
func (g *Gateway) withhold(out *http.Request, admitted pass) (err error) {
	s := sieve{Gateway: g, seen: map[string]string{}}
	for _, d := range admitted.requirement {
		s.asked = append(s.asked, d.scopes...)
	}
	sift := func(values []string) (kept []string) {
		for _, value := range values {
			if err == nil {
				value, err = s.sift(out.Context(), value)
			}
			if value != "" {
				kept = append(kept, value)
			}
		}
		return kept
	}
	for name, values := range out.Header {
		if name == "Cookie" {
			out.Header[name] = []string{strings.Join(sift(strings.Split(strings.Join(values, "; "), ";")), ";")}
		} else if !isOwnHeader(name) {
			out.Header[name] = sift(values)
		}
	}
	out.URL.RawQuery = strings.Join(sift(strings.Split(out.URL.RawQuery, "&")), "&")
	return err
}

// A sieve finds the credentials of one request.
type sieve struct {
	*Gateway
	// asked is the scopes that the card requires.
	asked []string
	seen  map[string]string
}

// sift returns a value with stand-ins for its tokens, or "" if it must be left out.
func (s sieve) sift(ctx context.Context, value string) (string, error) {
	plain := value
	if scheme, encoded, _ := strings.Cut(value, " "); strings.EqualFold(scheme, "Basic") {
		decoded, _ := base64.StdEncoding.DecodeString(strings.TrimSpace(encoded)) // What is not base64 is searched as it is.
		plain += " " + string(decoded)
	}
	if unescaped, err := url.PathUnescape(plain); err == nil {
		plain = unescaped
	}
	for _, word := range credentialLike.FindAllString(plain, -1) {
		standIn, err := s.standIn(ctx, word)
		if err != nil || standIn == "" || (standIn != word && !strings.Contains(value, word)) {
			return "", err
		}
		value = strings.ReplaceAll(value, word, standIn)
	}
	return value, nil
}

// standIn returns a word if it opens nothing here, a harmless token for a token, and "" for a key or a secret.
func (s sieve) standIn(ctx context.Context, word string) (standIn string, err error) {
	if known, ok := s.seen[word]; ok {
		return known, nil
	}
	if len(s.seen) == mostCredentials {
		return "", fault.Invalid("the headers and the query hold more than %d values that could be credentials", mostCredentials)
	}
	defer func() { s.seen[word] = standIn }()
	for _, authenticate := range s.AdminKeys {
		if caller, err := authenticate(ctx, word); err != nil || caller.Name != "" {
			return "", err
		}
	}
	secret, err := state.Read(ctx, s.DB, func(tx *state.Tx) (bool, error) { return oauth.IsSecret(tx, word), nil })
	if err != nil || secret {
		return "", err
	}
	return s.ForUpstream(ctx, word, s.asked)
}

// isOwnCookie reports whether a cookie, as name=value, is a session of the console or of
// a customer's account. Browsers send the latter to every path.
func isOwnCookie(cookie string) bool {
	cookie = strings.TrimSpace(cookie)
	return strings.HasPrefix(cookie, "agentd-") || strings.HasPrefix(cookie, "__Host-account=")
}

func dropOwnCookies(header http.Header) {
	for i, line := range header["Cookie"] {
		header["Cookie"][i] = strings.Join(slices.DeleteFunc(strings.Split(line, ";"), isOwnCookie), ";")
	}
}
