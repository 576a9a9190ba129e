package gateway

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/go-jose/go-jose/v4"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/agents/oauth"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/internal/a2a"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/internal/textfile"
	"github.com/peeragent/agentd/internal/web"
)

// cardLife is how long a change to the upstream's card may take to apply.
const cardLife = 30 * time.Second

// The versions of A2A. A request that names none is of the older.
const (
	versionHeader = "A2A-Version"
	older, newer  = "0.3", "1.0"
)

func versionOf(r *http.Request) string {
	if version := cmp.Or(r.Header.Get(versionHeader), r.URL.Query().Get(versionHeader)); version == "" || strings.HasPrefix(version, "0.") {
		return older
	}
	return newer
}

type cached struct {
	card    *a2a.Card
	fetched time.Time
}

var (
	errUpstream  = fault.Unreachable("the agent behind this gateway does not answer as it should")
	errNoJSONRPC = fault.Unreachable("the agent's card has no JSON-RPC interface, and this gateway serves no other")
)

// card returns the card that the upstream shows callers of a version.
func (g *Gateway) card(ctx context.Context, version string) (*a2a.Card, error) {
	stored, _ := g.cards.Load(version)
	if known, ok := stored.(cached); ok && g.DB.Now().Sub(known.fetched).Abs() < cardLife {
		return known.card, nil
	}
	fetching := g.fetching.DoChan(version, func() (any, error) {
		card, err := g.fetch(context.WithoutCancel(ctx), version)
		if err != nil {
			g.troubles.warn("cannot read the upstream's Agent Card", "error", err)
			return nil, err
		}
		g.cards.Store(version, cached{card, g.DB.Now()})
		if open := g.open(card); version == newer && g.wasOpen.Swap(open) != open && open {
			g.Log.Warn("the A2A gateway is open to anyone, since the upstream's card asks for no credentials; set gateway.require_auth to close it")
		}
		return card, nil
	})
	select {
	case fetched := <-fetching:
		if card, ok := fetched.Val.(*a2a.Card); ok {
			return card, nil
		}
	case <-ctx.Done():
	}
	return nil, errUpstream
}

func (g *Gateway) fetch(ctx context.Context, version string) (*a2a.Card, error) {
	var failure error
	for _, path := range a2a.CardPaths {
		body, err := web.Get(ctx, g.Local, g.Upstream.JoinPath(path).String(), g.MaxCard, versionHeader, version)
		if err == nil {
			return a2a.ParseCard(body)
		}
		failure = cmp.Or(failure, err)
	}
	return nil, failure
}

// State says who can call the upstream, by its card. It is "" if there is no upstream.
func (g *Gateway) State(ctx context.Context) api.GatewayState {
	if g.Upstream == nil {
		return ""
	}
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	card, err := g.card(ctx, newer)
	if err == nil {
		_, err = g.target(card, newer)
	}
	switch {
	case err != nil:
		return api.GatewayUnavailable
	case g.open(card):
		return api.GatewayOpen
	}
	return api.GatewayGuarded
}

// present returns a card with the gateway's address, signed. Each signing gives other
// bytes, so its entity tag is a weak one, of what was signed and by which key.
func (g *Gateway) present(ctx context.Context, card *a2a.Card) (signed jsontext.Value, tag string, err error) {
	card, err = card.At(g.URL + Path)
	if errors.Is(err, a2a.ErrNoJSONRPC) {
		return nil, "", errNoJSONRPC
	} else if err != nil {
		return nil, "", errUpstream
	}
	content := sha256.New()
	signed, err = card.Sign(func(payload []byte, more map[jose.HeaderKey]any) (string, error) {
		headers := map[jose.HeaderKey]any{"jku": g.URL + oauth.KeysPath}
		maps.Copy(headers, more)
		compact, err := g.Sign(ctx, oauth.TypeCard, payload, headers)
		content.Write([]byte(compact[:strings.LastIndexByte(compact, '.')+1]))
		return compact, err
	})
	return signed, fmt.Sprintf(`W/"%.16x"`, content.Sum(nil)), err
}

func (g *Gateway) serveCard(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Vary", versionHeader)
	header.Set(allowOrigin, "*")
	card, err := g.card(r.Context(), versionOf(r))
	var signed jsontext.Value
	var tag string
	if err == nil {
		signed, tag, err = g.present(r.Context(), card)
	}
	if err != nil {
		fault.Write(w, fault.Public(err))
		return
	}
	header.Set("Content-Type", "application/json")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cache-Control", fmt.Sprintf("max-age=%.0f", cardLife.Seconds()))
	header.Set("ETag", tag)
	header.Set(exposeHeaders, "ETag")
	r.Header.Del("Range") // Parts of two signings would not fit together.
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(signed))
}

// presentExtended does to the extended card in a response what is done to the public one.
func (g *Gateway) presentExtended(response *http.Response) error {
	body, err := textfile.ReadAll(response.Body, g.MaxCard)
	if response.Body.Close(); err != nil {
		return err
	}
	var call map[string]jsontext.Value
	ctx := response.Request.Context()
	if card, notCard := a2a.ParseCard(body); notCard == nil {
		body, _, err = g.present(ctx, card)
	} else if strictjson.Decode(body, &call) == nil && call["result"] != nil {
		if card, err = a2a.ParseCard(call["result"]); err == nil {
			call["result"], _, err = g.present(ctx, card)
		}
		if err == nil {
			body, err = strictjson.Marshal(call)
		}
	}
	response.Header.Del("Etag")
	response.Header.Set("Content-Length", strconv.Itoa(len(body)))
	response.Body, response.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	return err
}
