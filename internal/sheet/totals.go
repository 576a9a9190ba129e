package sheet

import (
	"slices"
	"strings"
	"unicode"

	"github.com/shopspring/decimal"
	"golang.org/x/text/unicode/norm"
)

// totalLabels are what people call a row that adds up others, as [words] gives them.
var totalLabels = strings.Split("total,totals,subtotal,sub total,grand total,sum,"+
	"summe,gesamt,gesamtsumme,gesamtbetrag,gesamtergebnis,zwischensumme,insgesamt,totaal,subtotaal,eindtotaal,"+
	"somme,totaux,sous total,total général,total general,total geral,suma,soma,totale,totale complessivo,somma,"+
	"totalt,summa,i alt,yhteensä,razem,ogółem,celkem,spolu,összesen,ukupno,skupaj,toplam,genel toplam,σύνολο,"+
	"итого,итог,общий итог,всего,сумма,разом,всього,общо,المجموع,مجموع,الإجمالي,الاجمالي,إجمالي,جمع,جمع کل,סה כ,"+
	"कुल,รวม,jumlah,tổng,tổng cộng,合計,総計,小計,計,合计,总计,小计,總計,합계,총계,소계", ",")

// words returns the words of a cell in lower case, with one space between them.
func words(cell string) string {
	between := func(r rune) bool { return !unicode.In(r, unicode.L, unicode.M, unicode.N) }
	return strings.Join(strings.FieldsFunc(strings.ToLower(norm.NFKC.String(cell)), between), " ")
}

func isTotalLabel(cell string) bool { return slices.Contains(totalLabels, words(cell)) }

func hasTotalLabel(cell string) bool {
	padded := " " + words(cell) + " "
	return slices.ContainsFunc(totalLabels, func(label string) bool {
		unspaced := unicode.In([]rune(label)[0], unicode.Han, unicode.Hangul, unicode.Thai)
		return strings.Contains(padded, " "+label+" ") || (unspaced && strings.Contains(padded, label))
	})
}

// Totals returns the lines of the rows that add up others. Such a row's key is a word like "Total".
// Or the row has such a word in its key or as another cell, and its amount is the sum of the rows
// that have none: of all, or of those since the last that has.
func (s *Sheet) Totals(key, amount string, mark Mark) map[int]bool {
	totals, labelled := map[int]bool{}, map[int]decimal.Decimal{}
	var all, section decimal.Decimal
	for _, row := range s.Rows {
		number, _ := mark.Number(s.Cell(row, amount))
		value, _ := decimal.NewFromString(number) // What is no number counts as zero, and is refused by itself.
		name := s.Cell(row, key)
		if !hasTotalLabel(name) && !slices.ContainsFunc(row.Cells, isTotalLabel) {
			all, section = all.Add(value), section.Add(value)
			continue
		}
		totals[row.Line] = isTotalLabel(name) || (value.IsPositive() && value.Equal(section))
		labelled[row.Line], section = value, decimal.Zero
	}
	for line, value := range labelled {
		totals[line] = totals[line] || (value.IsPositive() && value.Equal(all))
	}
	return totals
}
