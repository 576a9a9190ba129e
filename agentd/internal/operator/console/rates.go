package console

import (
	"cmp"
	"context"
	"net/http"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/payments/assets"
	"github.com/peeragent/agentd/agentd/internal/payments/rates"
	"github.com/peeragent/agentd/protocols/tap"
)

func (c *Console) rates() rates.Service   { return rates.Service{DB: c.Events.DB} }
func (c *Console) assets() assets.Service { return assets.Service{DB: c.Events.DB} }

type ratesPage struct {
	Rates  api.Page[api.Rate]
	Assets api.Page[api.AssetSymbol]
}

func (c *Console) listRates(r *http.Request) (ratesPage, error) {
	set, errRates := c.rates().List(r.Context(), paging(r, "cursor"))
	named, errAssets := c.assets().List(r.Context(), api.Paging{Limit: 1000})
	return ratesPage{set, named}, cmp.Or(errRates, errAssets)
}

func (c *Console) rateActions() []action {
	return []action{
		on("rates", access.Admin, "rates", "The rate is set.", request, c.setRate),
		on("rates/{id}/remove", access.Admin, "rates", "The rate is removed.", pathID, c.removeRate),
		on("rates/assets", access.Admin, "rates", "The asset is named.", pathID, c.setAsset),
	}
}

func (c *Console) setRate(r *http.Request) *form {
	var in api.Rate
	var asset tap.Asset
	// A transaction that waits for a rate links here, and names it.
	wanted := r.URL.Query()
	return &form{
		Fold: "Set a rate", Open: wanted.Has("asset"), Button: "Set the rate", Tone: primary,
		Note: "Transfers that wait for this rate are decided again.",
		Inputs: []*input{
			c.assetInput(r, &asset).required().holding(wanted.Get("asset")),
			amount("price", "Price of one", &in.Price).required().blamedFor("price"),
			currencyInput(&in.Currency).required().holding(wanted.Get("currency")),
			parsed("max_age", "Good for", &in.MaxAge).hint("Like 15m or 1d. Leave it empty for a peg."),
		},
		do: func(ctx context.Context) (outcome, error) {
			in.Asset = asset.Canonical()
			return back(c.rates().Set(ctx, in))
		},
	}
}

// removeRate takes a currency and an asset, with a space between.
func (c *Console) removeRate(pair string) *form {
	currency, asset, _ := strings.Cut(pair, " ")
	return &form{Button: "Remove", do: func(ctx context.Context) (outcome, error) { return back(c.rates().Remove(ctx, asset, currency)) }}
}

func (c *Console) setAsset(string) *form {
	var in api.AssetSymbol
	return &form{
		Fold: "Name an asset", Button: "Name the asset", Tone: primary, Note: "Check the id with the asset's issuer. Anyone can make a token with any symbol.",
		Inputs: []*input{
			text("symbol", "Symbol", &in.Symbol).upTo(64).required().blamedFor("symbol"),
			parsed("id", "CAIP-19 id", &in.Asset).required().hint("Like eip155:1/erc20:0xa0b8…"),
		},
		do: func(ctx context.Context) (outcome, error) { return back(c.assets().Set(ctx, in)) },
	}
}
