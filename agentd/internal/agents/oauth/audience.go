package oauth

import (
	"net/url"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/peeragent/agentd/agentd/api"
)

// normal returns an audience without the differences of form that RFC 3986, section 6.2,
// ignores in an HTTP URL, and without a trailing slash. Any other audience stays as it is.
func normal(audience string) string {
	u, err := url.Parse(audience)
	if err != nil || u.Host == "" {
		return audience
	}
	defaultPort, isHTTP := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	if !isHTTP {
		return audience
	}
	u.Host = strings.TrimSuffix(strings.ToLower(u.Host), defaultPort)
	u.Path, u.RawPath = strings.TrimSuffix(u.Path, "/"), strings.TrimSuffix(u.RawPath, "/")
	return u.String()
}

// SameAudience reports whether two audiences differ in form at most. The empty one is nobody.
func SameAudience(a, b string) bool { return a != "" && normal(a) == normal(b) }

// addressedTo reports whether a token's "aud" has one of audiences.
func addressedTo(aud jwt.Audience, audiences []string) bool {
	return slices.ContainsFunc(aud, func(named string) bool {
		return slices.ContainsFunc(audiences, func(audience string) bool { return SameAudience(named, audience) })
	})
}

// apiAudiences returns the audiences whose tokens the admin API takes.
func (s *Server) apiAudiences() []string { return append([]string{s.URL}, s.AdminAudiences...) }

// audiencesOf returns the audiences whose tokens an agent may exchange: the node's, and its own.
func (s *Server) audiencesOf(agent api.Agent) []string {
	return append(s.apiAudiences(), agent.Audience, agent.ID)
}

// audience returns the one audience of a token. With two, either could use it at the other.
// The node's own are spelled as it publishes them, and another as it was asked for.
func (s *Server) audience(form url.Values) (jwt.Audience, error) {
	asked := slices.DeleteFunc(slices.Concat(form["audience"], form["resource"]), func(a string) bool { return a == "" })
	asked = slices.CompactFunc(asked, SameAudience)
	if len(asked) == 0 {
		return jwt.Audience{s.URL}, nil
	}
	if len(asked) > 1 || len(asked[0]) > 512 || notDescription.MatchString(asked[0]) {
		return nil, refusal{"invalid_target", "name one audience, of up to 512 plain characters"}
	}
	for _, own := range append(s.apiAudiences(), s.URL+UpstreamPath) {
		if SameAudience(own, asked[0]) {
			return jwt.Audience{own}, nil
		}
	}
	return asked, nil
}
