package gateway

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/go-jose/go-jose/v4"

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
	if version := r.Header.Get(versionHeader); version == "" || strings.HasPrefix(version, "0.") {
		return older
	}
	return newer
}

type cached struct {
	card    *a2a.Card
	fetched time.Time
}

var errUpstream = fault.Unreachable("the agent behind this gateway does not answer as it should")

// card returns the card that the upstream shows callers of a version.
func (g *Gateway) card(ctx context.Context, version string) (*a2a.Card, error) {
	stored, _ := g.cards.Load(version)
	if known, ok := stored.(cached); ok && g.DB.Now().Sub(known.fetched).Abs() < cardLife {
		return known.card, nil
	}
	fetched, err, _ := g.fetching.Do(version, func() (any, error) {
		var failure error
		for _, path := range a2a.CardPaths {
			body, err := web.Get(context.WithoutCancel(ctx), g.Local, g.Upstream.JoinPath(path).String(), g.MaxBody, versionHeader, version)
			if err == nil {
				return a2a.ParseCard(body)
			}
			failure = cmp.Or(failure, err)
		}
		return nil, failure
	})
	card, ok := fetched.(*a2a.Card)
	if err != nil || !ok {
		g.Log.Warn("cannot read the upstream's Agent Card", "error", err)
		return nil, errUpstream
	}
	g.cards.Store(version, cached{card, g.DB.Now()})
	return card, nil
}

// present returns a card with the gateway's address, signed.
func (g *Gateway) present(ctx context.Context, card *a2a.Card) (jsontext.Value, error) {
	card, err := card.At(g.URL + Path)
	if err != nil {
		return nil, errUpstream
	}
	return card.Sign(func(payload []byte, more map[jose.HeaderKey]any) (string, error) {
		headers := map[jose.HeaderKey]any{"jku": g.URL + oauth.KeysPath}
		maps.Copy(headers, more)
		return g.Sign(ctx, oauth.TypeCard, payload, headers)
	})
}

func (g *Gateway) serveCard(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Vary", versionHeader)
	fault.Publish(func(r *http.Request) (any, error) {
		card, err := g.card(r.Context(), versionOf(r))
		if err != nil {
			return nil, err
		}
		return g.present(r.Context(), card)
	}).ServeHTTP(w, r)
}

// presentExtended does to the extended card in a response what is done to the public one.
func (g *Gateway) presentExtended(response *http.Response) error {
	body, err := textfile.ReadAll(response.Body, g.MaxBody)
	if response.Body.Close(); err != nil {
		return err
	}
	var call map[string]jsontext.Value
	ctx := response.Request.Context()
	if card, notCard := a2a.ParseCard(body); notCard == nil {
		body, err = g.present(ctx, card)
	} else if strictjson.Decode(body, &call) == nil && call["result"] != nil {
		if card, err = a2a.ParseCard(call["result"]); err == nil {
			call["result"], err = g.present(ctx, card)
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
