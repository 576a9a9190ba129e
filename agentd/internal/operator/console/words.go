package console

import (
	"encoding/json"
	"fmt"
	"html/template"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/shopspring/decimal"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/pages"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// wording is how the templates put values into words.
var wording = template.FuncMap{
	"when":     func(t time.Time) string { return t.UTC().Format("2 Jan 2006, 15:04") },
	"instant":  func(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05") },
	"words":    words,
	"title":    func(v any) string { return strings.TrimSuffix(pages.Sentence(words(v)), ".") },
	"sentence": sentence,
	"brief":    brief,
	"sums":     groupSums,
	"last":     func(classes []aps.Class) aps.Class { return classes[len(classes)-1] },
	"step":     step,
	"figure":   pages.Figure,
	"used":     pages.Used,
	"left":     pages.Left,
	"todo":     todo,
	"mention":  func(t api.Thread) mention { return mention{t.Peer, t.Partner} },
	"segment":  url.PathEscape,
	"indented": indented,
	"limits":   limitsOf,
	"ratio":    func(u tap.Usage) string { return share(u.Used, u.Limit.Decimal(), 1).String() },
}

func words(v any) string { return strings.ReplaceAll(fmt.Sprint(v), "_", " ") }

var innerCapital = regexp.MustCompile(`\B[A-Z]`)

// step writes a timeline's LimitsChanged as "Limits changed".
func step(what string) string {
	return innerCapital.ReplaceAllStringFunc(what, func(capital string) string { return " " + strings.ToLower(capital) })
}

// byName orders the rows of a page, with those that have no name first.
func byName(a, b string) int { return strings.Compare(strings.ToLower(a), strings.ToLower(b)) }

// brief shortens an id for a table, keeping both ends.
func brief(id string) string {
	if runes := []rune(pages.Visible(id)); len(runes) > 30 {
		return string(runes[:18]) + "…" + string(runes[len(runes)-8:])
	}
	return pages.Visible(id)
}

func indented(document json.RawMessage) string {
	formatted, err := json.MarshalIndent(document, "", "  ")
	if err != nil {
		formatted = document
	}
	var lines []string
	for line := range strings.SplitSeq(string(formatted), "\n") {
		lines = append(lines, pages.Visible(line))
	}
	return strings.Join(lines, "\n")
}

// share returns how much of size a part of a whole takes.
func share(part, whole decimal.Decimal, size int64) decimal.Decimal {
	if !whole.IsPositive() {
		return decimal.Zero
	}
	return part.Mul(decimal.NewFromInt(size)).DivRound(whole, 3)
}
