package world

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// A Provider is an OpenID Connect provider on loopback, for the client "agentd".
type Provider struct {
	URL string

	granted sync.Map // code → claims
}

// NewProvider starts a provider.
func NewProvider(t *testing.T) *Provider {
	public, private, err := ed25519.GenerateKey(nil)
	OK(t, err)
	signer := Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: private}, nil))
	mux := http.NewServeMux()
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	p := &Provider{URL: server.URL}
	serve := func(path string, answer func(*http.Request) any) {
		mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			_, _ = w.Write(Must(json.Marshal(answer(r))))
		})
	}
	serve("/.well-known/openid-configuration", func(*http.Request) any {
		return Object{
			"issuer": p.URL, "authorization_endpoint": p.URL + "/authorize", "token_endpoint": p.URL + "/token",
			"jwks_uri": p.URL + "/keys", "id_token_signing_alg_values_supported": []string{"EdDSA"},
		}
	})
	serve("/keys", func(*http.Request) any { return jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: public}}} })
	serve("/token", func(r *http.Request) any {
		claims, ok := p.granted.LoadAndDelete(r.FormValue("code"))
		if !ok {
			return Object{"error": "invalid_grant"}
		}
		return Object{"access_token": "a", "token_type": "Bearer", "id_token": Must(jwt.Signed(signer).Claims(claims).Serialize())}
	})
	return p
}

// Grant signs someone in who was sent to the provider's URL authorize, and returns the URL that they are sent back to.
func (p *Provider) Grant(authorize string, person Object) string {
	asked, code := Must(url.Parse(authorize)).Query(), rand.Text()
	claims := map[string]any{"iss": p.URL, "aud": "agentd", "nonce": asked.Get("nonce"), "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(claims, person)
	p.granted.Store(code, claims)
	return asked.Get("redirect_uri") + "?" + url.Values{"code": {code}, "state": {asked.Get("state")}}.Encode()
}
