package oauth

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/google/uuid"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
)

const (
	tokenPath         = "/oauth2/token" //nolint:gosec // It is a path.
	introspectionPath = "/oauth2/introspect"
	revocationPath    = "/oauth2/revoke"

	grantClient   = "client_credentials"
	grantExchange = "urn:ietf:params:oauth:grant-type:token-exchange"
	kindAccess    = "urn:ietf:params:oauth:token-type:access_token"
	kindJWT       = "urn:ietf:params:oauth:token-type:jwt"

	longestActChain = 16
)

// Publish adds the token endpoint and its documents to mux.
func (s *Server) Publish(mux *http.ServeMux) {
	mux.Handle("POST "+tokenPath, s.forClients(s.grant))
	mux.Handle("POST /oauth/token", s.forClients(s.grant))
	mux.Handle("POST "+introspectionPath, s.forClients(s.introspect))
	mux.Handle("POST "+revocationPath, s.forClients(s.revoke))
	mux.HandleFunc(authorizePath, refuseBrowsers)
	mux.Handle("GET "+KeysPath, fault.Publish(func(r *http.Request) (any, error) { return s.publishKeys(r.Context()) }))
	// RFC 8414 puts an issuer's path after the well-known name, and OpenID Connect before it.
	for _, path := range []string{"oauth-authorization-server", "oauth-authorization-server/", "openid-configuration"} {
		mux.Handle("GET /.well-known/"+path, fault.Publish(s.metadata))
	}
}

func (s *Server) metadata(*http.Request) (any, error) {
	methods := []string{"client_secret_basic", "client_secret_post"}
	return struct {
		browserFlow
		Issuer    string   `json:"issuer"`
		Endpoint  string   `json:"token_endpoint"`
		Keys      string   `json:"jwks_uri"`
		Grants    []string `json:"grant_types_supported"`
		Methods   []string `json:"token_endpoint_auth_methods_supported"`
		Responses []string `json:"response_types_supported"`

		Introspection        string   `json:"introspection_endpoint"`
		IntrospectionMethods []string `json:"introspection_endpoint_auth_methods_supported"`
		Revocation           string   `json:"revocation_endpoint"`
		RevocationMethods    []string `json:"revocation_endpoint_auth_methods_supported"`
	}{
		s.browserFlow(), s.URL, s.URL + tokenPath, s.URL + KeysPath, []string{grantClient, grantExchange}, methods, []string{},
		s.URL + introspectionPath, methods, s.URL + revocationPath, methods,
	}, nil
}

// A refusal is an error of RFC 6749, section 5.2.
type refusal struct {
	Code        string `json:"error"`
	Description string `json:"error_description"`
}

func (r refusal) Error() string { return r.Description }

var notDescription = regexp.MustCompile(`[^ !#-\[\]-~]`)

type issued struct {
	Token     string `json:"access_token"`
	Kind      string `json:"issued_token_type,omitempty"`
	Type      string `json:"token_type"`
	ExpiresIn int64  `json:"expires_in"`
	Scope     string `json:"scope"`
}

// A client is an agent that has shown its secret, in the epoch that it did so.
type client struct {
	api.Agent
	epoch string
}

func (c client) acting(ctx context.Context) context.Context {
	return state.WithActor(ctx, "agent:"+c.Name)
}

// forClients returns an endpoint that takes a form from an authenticated client.
func (s *Server) forClients(serve func(*http.Request, client) (any, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		r.Body = http.MaxBytesReader(w, r.Body, 64<<10)
		var answer any
		caller, err := s.client(r)
		if err == nil {
			answer, err = serve(r, caller)
		}
		respond(w, answer, err)
	}
}

func respond(w http.ResponseWriter, answer any, err error) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Pragma", "no-cache")
	refused, isRefusal := errors.AsType[refusal](err)
	refused.Description = notDescription.ReplaceAllString(refused.Description, "'")
	switch {
	case err == nil:
		fault.JSON(w, http.StatusOK, answer)
	case !isRefusal:
		fault.JSON(w, http.StatusServiceUnavailable, refusal{"temporarily_unavailable", "the node cannot answer just now"})
	case refused == errTooFast:
		w.Header().Set("Retry-After", "1")
		fault.JSON(w, http.StatusServiceUnavailable, refused)
	case refused.Code == "invalid_client":
		w.Header().Set("WWW-Authenticate", `Basic realm="agentd"`)
		fault.JSON(w, http.StatusUnauthorized, refused)
	default:
		fault.JSON(w, http.StatusBadRequest, refused)
	}
}

func (s *Server) client(r *http.Request) (client, error) {
	if err := r.ParseForm(); err != nil {
		return client{}, refusal{"invalid_request", "the body is not a form of up to 64 KiB"}
	}
	for name, values := range r.PostForm {
		if len(values) > 1 && name != "audience" && name != "resource" {
			return client{}, refusal{"invalid_request", "a parameter is repeated"}
		}
	}
	// RFC 6749, section 2.3.1, has Basic carry both form-encoded. Those that the node makes
	// have no "%" or "+", so decoding leaves them whole if a client sends them raw.
	id, secret, basic := r.BasicAuth()
	id, _ = url.QueryUnescape(id) // What does not decode is empty, and so no client's.
	secret, _ = url.QueryUnescape(secret)
	if !basic {
		id, secret = r.PostForm.Get("client_id"), r.PostForm.Get("client_secret")
	} else if r.PostForm.Get("client_secret") != "" {
		return client{}, refusal{"invalid_request", "authenticate by Basic or in the body, not both"}
	}
	return state.Read(r.Context(), s.DB, func(tx *state.Tx) (client, error) {
		if agent, ok := lookup(tx, bySecret, secret); ok && agent.ID == id {
			return client{agent, epochOf(tx, agent.ID)}, nil
		}
		return client{}, refusal{"invalid_client", "the client is unknown or disabled, or its secret is wrong"}
	})
}

func (s *Server) grant(r *http.Request, caller client) (any, error) {
	var err error
	agent := caller.Agent
	form, now := r.PostForm, s.DB.Now().Truncate(time.Second)
	source, answer := principalOf(agent), issued{Type: "Bearer"}
	c := claims{ClientID: agent.ID, Sources: []string{caller.epoch}, Claims: jwt.Claims{
		Issuer: s.URL, Subject: agent.ID, ID: uuid.NewString(), IssuedAt: jwt.NewNumericDate(now), Expiry: jwt.NewNumericDate(now.Add(s.Lifetime)),
	}}
	var exchanges map[string][]string
	switch form.Get("grant_type") {
	case grantClient:
	case grantExchange:
		source, err = s.exchange(r.Context(), agent, form, &c)
		exchanges, answer.Kind = s.Exchanges, kindAccess
	case "":
		err = refusal{"invalid_request", "grant_type is missing"}
	default:
		err = refusal{"unsupported_grant_type", "use client_credentials or token exchange"}
	}
	if err != nil {
		return answer, err
	}
	if c.Scope = strings.Fields(form.Get("scope")); len(c.Scope) == 0 {
		c.Scope = source.Scopes
	}
	if err := source.Narrow(c.Scope, exchanges); err != nil {
		return answer, refusal{"invalid_scope", err.Error()}
	}
	if c.Audience, err = s.audience(form); err != nil {
		return answer, err
	}
	answer.ExpiresIn, answer.Scope = int64(c.Expiry.Time().Sub(now).Seconds()), strings.Join(c.Scope, " ")
	payload, err := json.Marshal(c)
	if err == nil {
		answer.Token, err = s.Sign(r.Context(), typeAccess, payload, nil)
	}
	if err != nil || answer.Kind == "" {
		return answer, err
	}
	return answer, s.DB.Update(caller.acting(r.Context()), func(tx *state.Tx) error {
		events.Append(tx, "oauth.exchanged", c.ID, events.Data{"subject": c.Subject, "scope": answer.Scope, "audience": c.Audience[0]})
		return nil
	})
}

// exchange checks the subject token of RFC 8693, and makes c its successor.
func (s *Server) exchange(ctx context.Context, agent api.Agent, form url.Values, c *claims) (Principal, error) {
	known := func(kind string) bool { return kind == kindAccess || kind == kindJWT }
	if !known(form.Get("subject_token_type")) || !known(cmp.Or(form.Get("requested_token_type"), kindAccess)) || known(form.Get("actor_token_type")) != (form.Get("actor_token") != "") {
		return Principal{}, refusal{"invalid_request", "each token needs its type, which is access_token or jwt"}
	}
	if token := form.Get("actor_token"); token != "" {
		if actor, err := s.Verify(ctx, token, s.apiAudiences()...); err != nil || actor.Agent != agent.ID {
			return Principal{}, refusal{"invalid_request", "the actor token is not the client's own"}
		}
	}
	// Only the party that a token was made for may take it further.
	subject, err := s.Verify(ctx, form.Get("subject_token"), s.audiencesOf(agent)...)
	if err != nil && fault.Of(err).Status != http.StatusUnauthorized {
		return subject, err
	} else if err != nil {
		return subject, refusal{"invalid_request", "the subject token: " + err.Error()}
	}
	if subject.Chain != "" || len(subject.Lineage) > longestActChain || !subject.Expires.After(c.IssuedAt.Time()) {
		// A token made from a delegation would outlast its revocation.
		return subject, refusal{"invalid_request", "the subject token is a delegation, has expired, or was exchanged too often"}
	}
	from := subject.claims
	subject.Scopes = s.exchangeable(subject)
	subject.Scopes = sharedScopes(subject, principalOf(agent))
	c.Sources = slices.Compact(slices.Sorted(slices.Values(slices.Concat(c.Sources, subject.Sources))))
	c.Subject, c.Origin, c.Act, c.Expiry = from.Subject, from.Origin, &actor{agent.ID, from.Act}, new(min(*c.Expiry, *from.Expiry))
	if from.Issuer != s.URL {
		c.Origin, c.Act.Act = from.Issuer, nil // Its actors are not this node's agents.
	}
	return subject, nil
}

// sharedScopes returns a subject's scopes, with those of the admin API cut to what the
// client holds too. So an agent gains no right there by being shown another's token.
func sharedScopes(subject, client Principal) (scopes []string) {
	for _, scope := range subject.Scopes {
		if !access.Scope(scope).Valid() || client.Holds(scope) {
			scopes = append(scopes, scope)
		}
	}
	for _, scope := range client.Scopes {
		narrower := access.Scope(scope).Valid() && subject.Holds(scope)
		if narrower && !(Principal{Scopes: scopes}).Holds(scope) {
			scopes = append(scopes, scope)
		}
	}
	return scopes
}
