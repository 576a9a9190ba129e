package console

import (
	"slices"
	"time"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/api"
)

const (
	chartDays = 14
	// plotHeight is in pixels. Across, the chart is drawn in percent, so that its text is never stretched.
	plotHeight = 160
)

// A chart is the value that was authorized and rejected in one currency, by day.
type chart struct {
	Currency             string
	Days                 []chartDay
	Authorized, Rejected decimal.Decimal
	// Top and Middle label the scale.
	Top, Middle string
}

type chartDay struct {
	Date                 time.Time
	Authorized, Rejected decimal.Decimal
	// X is the middle of the day, in percent.
	X                          float64
	AuthorizedBar, RejectedBar bar
}

// A bar's X is in percent, and the rest in pixels.
type bar struct{ X, Y, Height float64 }

// chartsOf returns a chart for each currency, the largest first.
func chartsOf(totals api.Totals, now time.Time) (charts []chart) {
	first := now.UTC().Truncate(24*time.Hour).AddDate(0, 0, 1-chartDays)
	for _, day := range totals.Days {
		for _, total := range day.Currencies {
			i := slices.IndexFunc(charts, func(c chart) bool { return c.Currency == string(total.Currency) })
			if i < 0 {
				i = len(charts)
				charts = append(charts, newChart(string(total.Currency), first))
			}
			charts[i].add(day.Day, total)
		}
	}
	for i := range charts {
		charts[i].draw()
	}
	slices.SortStableFunc(charts, func(a, b chart) int { return b.Authorized.Cmp(a.Authorized) })
	return charts
}

func newChart(currency string, first time.Time) chart {
	c := chart{Currency: currency}
	for i := range chartDays {
		c.Days = append(c.Days, chartDay{Date: first.AddDate(0, 0, i), X: float64(int((float64(i)+0.5)*10000/chartDays)) / 100})
	}
	return c
}

func (c *chart) add(date string, total api.CurrencyTotals) {
	for i := range c.Days {
		if day := &c.Days[i]; day.Date.Format(time.DateOnly) == date {
			day.Authorized, day.Rejected = total.Authorized, total.Rejected
			c.Authorized, c.Rejected = c.Authorized.Add(day.Authorized), c.Rejected.Add(day.Rejected)
		}
	}
}

func (c *chart) draw() {
	most := decimal.Zero
	for _, day := range c.Days {
		most = decimal.Max(most, day.Authorized, day.Rejected)
	}
	top := roundAbove(most)
	c.Top, c.Middle = compact(top), compact(top.Div(decimal.NewFromInt(2)))
	barAt := func(x float64, value decimal.Decimal) bar {
		height := share(value, top, plotHeight).InexactFloat64()
		if value.IsPositive() {
			height = max(height, 2) // A small value is still seen.
		}
		return bar{x, plotHeight - height, height}
	}
	for i := range c.Days {
		day := &c.Days[i]
		day.AuthorizedBar, day.RejectedBar = barAt(day.X-2.5, day.Authorized), barAt(day.X+0.1, day.Rejected)
	}
}

// roundAbove returns the least round number that is not below value.
func roundAbove(value decimal.Decimal) decimal.Decimal {
	for power := int32(0); ; power++ {
		for _, step := range []int64{1, 2, 3, 4, 6, 8} {
			if round := decimal.New(step, power); !round.LessThan(value) {
				return round
			}
		}
	}
}

// compact writes 1500000 as 1.5M.
func compact(value decimal.Decimal) string {
	suffixes := []string{"", "k", "M", "B", "T"}
	for len(suffixes) > 1 && !value.LessThan(decimal.New(1, 3)) {
		value, suffixes = value.Shift(-3), suffixes[1:]
	}
	return value.String() + suffixes[0]
}
