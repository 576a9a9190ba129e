package assets

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/internal/symbols"
	"github.com/peeragent/agentd/protocols/tap"
)

const most = 1000

var symbolForm = regexp.MustCompile(`^[A-Za-z0-9][-._A-Za-z0-9]{0,19}$`)

// A Service lets the operator keep the table.
type Service struct{ DB *state.DB }

func check(e entry) error {
	_, notAnID := tap.ParseAsset(strings.ToUpper(e.Symbol))
	_, badAsset := tap.ParseAsset(string(e.Asset))
	switch {
	case !symbolForm.MatchString(e.Symbol):
		return fault.Invalid("%.40q is not a symbol: use up to 20 letters from A to Z, digits, points and hyphens", e.Symbol)
	case symbols.IsCurrency(e.Symbol):
		return fault.Invalid("%s is the ISO 4217 code of a currency, so it cannot be a symbol", strings.ToUpper(e.Symbol))
	case notAnID == nil:
		return fault.Invalid("%s has the form of an ISO 24165 token identifier, so it cannot be a symbol", e.Symbol)
	case badAsset != nil || !strings.Contains(string(e.Asset), "/"):
		return fault.Invalid("a symbol stands for a CAIP-19 id such as eip155:1/slip44:60, which %.80q is not", e.Asset)
	}
	return nil
}

func view(own []entry, e entry) api.AssetSymbol {
	row := api.AssetSymbol{Symbol: e.Symbol, Asset: e.Asset, Name: e.name(), Typed: e.qualified()}
	row.Shipped = !slices.Contains(own, e)
	if slices.Equal(meant(own, e.Symbol), []entry{e}) {
		row.Typed = e.Symbol
	}
	return row
}

// Set gives an asset a symbol, in place of what the symbol meant on that chain.
func (s Service) Set(ctx context.Context, in api.AssetSymbol) (api.AssetSymbol, error) {
	e := entry{in.Symbol, in.Asset}
	if err := check(e); err != nil {
		return api.AssetSymbol{}, err
	}
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.AssetSymbol, error) {
		own, _ := table.Get(tx, listKey)
		own = append(slices.DeleteFunc(own, e.replaces), e)
		if len(own) > most {
			return api.AssetSymbol{}, fault.Conflict("a node may have %d symbols of its own; see `agentd asset list`", most)
		}
		table.Put(tx, listKey, own)
		events.Append(tx, "asset.set", string(e.Asset), events.Data{"symbol": e.Symbol})
		return view(own, e), nil
	})
}

// Remove deletes one of the operator's symbols. A shipped one that it replaced holds again.
func (s Service) Remove(ctx context.Context, symbol string) (api.AssetSymbol, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.AssetSymbol, error) {
		own, _ := table.Get(tx, listKey)
		found := selected(own, symbol)
		switch {
		case len(found) > 1:
			return api.AssetSymbol{}, ambiguous(symbol, found)
		case found == nil && selected(shipped, symbol) != nil:
			return api.AssetSymbol{}, fault.Conflict("%s is shipped with agentd; `agentd asset set` can replace it", symbol)
		case found == nil:
			return api.AssetSymbol{}, fault.NotFound("symbol", symbol, "asset list")
		}
		removed := view(own, found[0])
		table.Put(tx, listKey, slices.DeleteFunc(own, found[0].replaces))
		events.Append(tx, "asset.removed", string(removed.Asset), events.Data{"symbol": removed.Symbol})
		return removed, nil
	})
}

// List returns the symbols in force, the operator's first. They fit on one page.
func (s Service) List(ctx context.Context, _ api.Paging) (api.Page[api.AssetSymbol], error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (page api.Page[api.AssetSymbol], _ error) {
		own, _ := table.Peek(tx, listKey)
		for _, e := range own {
			page.Items = append(page.Items, view(own, e))
		}
		for _, e := range shipped {
			if !slices.ContainsFunc(own, e.replaces) {
				page.Items = append(page.Items, view(own, e))
			}
		}
		return page, nil
	})
}
