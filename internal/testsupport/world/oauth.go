package world

import (
	"context"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// An OAuthClient is an agent that gets its tokens through golang.org/x/oauth2.
type OAuthClient struct {
	api.Agent
	Config clientcredentials.Config
	t      *testing.T
}

// OAuthClient adds an agent to n, with scopes that spaces separate.
func (w World) OAuthClient(n *Node, name, scopes string, change ...func(*api.Agent)) OAuthClient {
	agent := api.Agent{Name: name, Scopes: strings.Fields(scopes)}
	for _, apply := range change {
		apply(&agent)
	}
	agent = Must(n.AddAgent(w.T.Context(), agent))
	return OAuthClient{agent, clientcredentials.Config{ClientID: agent.ClientID, ClientSecret: agent.ClientSecret, TokenURL: n.URL + "/oauth2/token"}, w.T}
}

// Ask requests an access token.
func (c OAuthClient) Ask(params url.Values, scopes string) (string, error) {
	c.Config.EndpointParams, c.Config.Scopes = params, strings.Fields(scopes)
	token, err := c.Config.Token(context.WithValue(c.t.Context(), oauth2.HTTPClient, OneShot))
	if err != nil {
		return "", err
	}
	return token.AccessToken, nil
}

// Token returns an access token with all of the agent's scopes.
func (c OAuthClient) Token() string { return Must(c.Ask(nil, "")) }

// Exchange trades the token subject for another.
func (c OAuthClient) Exchange(subject, scopes, audience string) (string, error) {
	return c.Ask(url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:token-exchange"}, "subject_token": {subject},
		"subject_token_type": {"urn:ietf:params:oauth:token-type:access_token"}, "audience": {audience},
	}, scopes)
}
