package gateway

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/google/uuid"

	"github.com/peeragent/agentd/agentd/internal/agents/oauth"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/internal/a2a"
)

const (
	sendPath    = Path + "/push/send"
	receivePath = Path + "/push"
	pushLife    = 5 * time.Minute

	// signatureHeader carries the JWT, which is also the bearer token unless the receiver asked for its own.
	signatureHeader = "Push-Signature"
	tokenHeader     = "X-A2A-Notification-Token" //nolint:gosec // It is a header's name.
)

const pushed state.Temporary[struct{}] = "a2a_pushes" // hash of the issuer and the JWT's id

type pushClaims struct {
	jwt.Claims
	Task     string `json:"taskId,omitempty"`
	BodyHash string `json:"request_body_sha256,omitempty"`
}

func hashOf(body []byte) string { return fmt.Sprintf("%x", sha256.Sum256(body)) }

// sendPush signs an agent's notification and posts it to the address in Push-Url.
func (g *Gateway) sendPush(w http.ResponseWriter, r *http.Request, _ *record) error {
	if _, err := g.Require(r, oauth.PushScope); err != nil {
		return err
	}
	body, err := g.read(w, r)
	if err != nil {
		return err
	}
	target, now := r.Header.Get("Push-Url"), g.DB.Now()
	request, err := http.NewRequestWithContext(r.Context(), http.MethodPost, target, bytes.NewReader(body)) //nolint:gosec // The client guards its addresses.
	if err != nil || !access.SecureURL(target) {
		return fault.Invalid("the header Push-Url names the https address to notify")
	}
	payload, err := json.Marshal(pushClaims{
		jwt.Claims{Issuer: g.URL, Audience: jwt.Audience{target}, ID: uuid.NewString(), IssuedAt: jwt.NewNumericDate(now), Expiry: jwt.NewNumericDate(now.Add(pushLife))},
		a2a.TaskOfPush(body), hashOf(body),
	})
	if err != nil {
		return err
	}
	token, err := g.Sign(r.Context(), oauth.TypePush, payload, nil)
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", cmp.Or(r.Header.Get("Content-Type"), "application/json"))
	request.Header.Set("Authorization", cmp.Or(r.Header.Get("Push-Authorization"), "Bearer "+token))
	if request.Header.Set(signatureHeader, token); r.Header.Get(tokenHeader) != "" {
		request.Header.Set(tokenHeader, r.Header.Get(tokenHeader))
	}
	response, err := g.Guarded.Do(request) //nolint:gosec // The client guards its addresses.
	if err != nil {
		return fault.Unreachable("the address cannot be reached, or may not be")
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		return fault.Unreachable("the receiver answered %d", response.StatusCode)
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

// receivePush passes on, once, a notification that a trusted issuer signed.
func (g *Gateway) receivePush(w http.ResponseWriter, r *http.Request, _ *record) error {
	var c pushClaims
	if err := g.VerifyPush(r.Context(), cmp.Or(r.Header.Get(signatureHeader), access.Bearer(r)), g.URL+receivePath, &c); err != nil {
		return err
	}
	body, err := g.read(w, r)
	if err != nil {
		return err
	}
	// The specification's JWT names only the task. One with a hash is held to it.
	bound := c.BodyHash == hashOf(body) || (c.BodyHash == "" && c.Task != "" && c.Task == a2a.TaskOfPush(body))
	if c.ID == "" || !bound || g.DB.Now().Sub(c.IssuedAt.Time()).Abs() > pushLife {
		return oauth.Unauthorized("the JWT is not of this notification, has no jti, or is over five minutes old")
	}
	key := state.Hash(c.Issuer + " " + c.ID)
	if err := g.DB.Update(r.Context(), func(tx *state.Tx) error {
		if _, seen := pushed.Get(tx, key); seen {
			return fault.Conflict("the notification is a replay")
		}
		pushed.Put(tx, key, struct{}{}, tx.Now.Add(2*pushLife))
		return nil
	}); err != nil {
		return err
	}
	taken := false
	out := g.outgoing(r, oauth.Principal{Name: "push:" + c.Issuer})
	out.URL.RawQuery = joinQueries(g.PushURL.RawQuery, out.URL.RawQuery)
	err = g.forward(w, out, g.PushURL, body, func(response *http.Response) error {
		taken = response.StatusCode < http.StatusInternalServerError
		return nil
	})
	if !taken {
		_ = g.DB.Update(context.WithoutCancel(r.Context()), func(tx *state.Tx) error { // If this fails, a retry needs a new JWT.
			pushed.Delete(tx, key)
			return nil
		})
	}
	return err
}
