package sheet_test

import (
	"fmt"
	"testing"

	"golang.org/x/text/encoding/htmlindex"

	"github.com/peeragent/agentd/internal/sheet"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestRead(t *testing.T) {
	for _, file := range []string{
		"reference,amount,beneficiary-name\na,\"1,5\",José\n",
		"\ufeff Reference ;AMOUNT;Beneficiary Name;;\r\n\r\n a ;1,5;\"José\";;\r\n;;;;\r\n",
		"sep=:\nreference:amount:beneficiary_name\na:1,5:José",
		"March payroll\t\t\n\nreference\tamount\tbeneficiary-name\na\t1,5\tJos\xe9\n",
	} {
		s := Must(sheet.Read([]byte(file), "reference", ""))
		Equal(t, len(s.Rows), 1)
		row := s.Rows[0]
		OK(t, s.Check(row, "amount"))
		Equal(t, s.Cell(row, "reference")+" "+s.Cell(row, "amount")+" "+s.Cell(row, "beneficiary-name"), "a 1,5 José")
	}
	for file, want := range map[string]string{
		"": "header", "a,1\nreference,amount\n": "header", "reference,amount,Amount\n": "twice",
		"PK\x03\x04": "workbook", "reference,memo\na,\"open\nb,c\n": "line 2", "reference\n\x81": "UTF-8",
	} {
		Contains(t, Err(sheet.Read([]byte(file), "reference", "")), want)
	}
	for row, want := range map[string]string{"a,1,250.00,": "one number", "a,1,x,y": "no column"} {
		s := Must(sheet.Read([]byte("reference,amount,memo\n"+row), "reference", ""))
		Contains(t, s.Check(s.Rows[0], "amount"), want)
	}
}

func TestNumber(t *testing.T) {
	for text, want := range map[string]string{
		"1234": "1234", "12.50": "12.50", "12,5": "12.5", "0,125": "0.125", ",5": "0.5", "1234.567": "1234.567",
		"1,234.50": "1234.50", "1.234,50": "1234.50", "1.234.567": "1234567", "1 234": "1234", "1\u00a0234,567": "1234.567",
		"1\u202f234,5": "1234.5", "1'234.5": "1234.5", "1’234’567": "1234567", "12,34,567.80": "1234567.80", "1,00,000": "100000",
		"١٢٣٫٥": "123.5", "١٬٢٣٤٫٥٦٧": "1234.567", "۱٫۲۳۴": "1.234", "１２３": "123", "１，２３４．５": "1234.5",
	} {
		Equal(t, Must(sheet.Unknown.Number(text)), want)
	}
	for want, texts := range map[string][]string{
		"ambiguous": {"1,234", "1.234", "100.000"}, "exponent": {"1.2E+3", "1,2e3", "1E-05"},
		"not a number": {"", "-5", "(5)", "$5", "1,2,3", "1,23.4", "1 23", "1.234 567,8", "5.", "1_000", "0,123.4", "1٠5", "١٫٢٫٣"},
	} {
		for _, text := range texts {
			Contains(t, Err(sheet.Unknown.Number(text)), want)
		}
	}
	Equal(t, Must(sheet.Point.Number("1,234"))+" "+Must(sheet.Comma.Number("1,234")), "1234 1.234")
	Contains(t, Err(sheet.Comma.Number("12.50")), "decimal mark")
	marks := []sheet.Mark{
		sheet.MarkOf([]string{"1,234", "2.50"}), sheet.MarkOf([]string{"1.234", "2,5", ""}),
		sheet.MarkOf([]string{"1,234", "7", "1 000"}), sheet.MarkOf([]string{"2.50", "2,50"}),
	}
	Equal(t, fmt.Sprintf("%q", marks), `["." "," "" ""]`)
}

func TestCheckKey(t *testing.T) {
	check := func(rows string) error {
		s := Must(sheet.Read([]byte("reference,memo\n"+rows), "reference", ""))
		return s.CheckKey(s.Cell(s.Rows[0], "reference"))
	}
	for _, rows := range []string{"a-1,Jos\xe9", "José-1,", "李-1,", "SÃO-1,", "007,"} {
		OK(t, check(rows))
	}
	for rows, want := range map[string]string{
		"Jos\xe9-1,": "is a guess", "??-1,": "lost in saving", "Jos\ufffd-1,": "lost in saving",
		"JosÃ©-1,": "opened as Windows-1252", "1.2E+11,": "exponent",
	} {
		Contains(t, check(rows), want)
	}
}

func TestCheckSplit(t *testing.T) {
	check := func(row string, mark sheet.Mark) error {
		s := Must(sheet.Read([]byte("sep=,\nreference,amount,memo,purpose\n"+row), "reference", ""))
		return s.CheckSplit(s.Rows[0], mark, "amount")
	}
	for _, row := range []string{"a,1,234.50,", "a,1,234", "a,1,23,456.00", "a,١,٢٣٤"} {
		Contains(t, check(row, sheet.Unknown), "one number")
		Contains(t, check(row, sheet.Point), "one number")
	}
	for _, row := range []string{"a,12,50,", "a,1.234,50,", "a, 12, 5", "a,12,50 EUR,"} {
		Contains(t, check(row, sheet.Unknown), "one number")
		OK(t, check(row, sheet.Point))
	}
	for _, row := range []string{`a,12,"50",`, `"é
b", "1",234.50,`, "a,12.50,50,", "a,12,2 nights,", "a,12,,", "a,,50,", "a"} {
		OK(t, check(row, sheet.Unknown))
	}
}

func TestTotals(t *testing.T) {
	for rows, want := range map[string]string{
		"a;2\nb;3\nTotal;5": "[4]", "a;2\nGESAMT:;9": "[3]", "a;2\nb;3\n3月合計;5": "[4]", "Итого март;5\na;2\nb;3": "[2]",
		"a;2\nb;3\nc;5;Sum": "[4]", "a;2\nTotal A;2\nb;3,5\nTotal B;3,50": "[3 5]",
		"a;2\nb;3\nc;5": "[]", "a;2\ntotal-energies-7;9": "[]", "total-1;5\ntotal-2;5": "[]", "a;5\nb;5;lump sum": "[]",
	} {
		s := Must(sheet.Read([]byte("reference;amount;memo\n"+rows), "reference", ""))
		totals, lines := s.Totals("reference", "amount", sheet.Unknown), []int{}
		for _, row := range s.Rows {
			if totals[row.Line] {
				lines = append(lines, row.Line)
			}
		}
		Equal(t, rows+fmt.Sprint(lines), rows+want)
	}
}

func TestEncodings(t *testing.T) {
	saved := func(name, memo string) []byte {
		return Must(Must(htmlindex.Get(name)).NewEncoder().Bytes([]byte("reference;memo\na;" + memo + "\n")))
	}
	for name, memos := range map[string][]string{
		"shift_jis": {"給与", "山田", "テスト"}, "gbk": {"工资", "张三"}, "big5": {"薪資"}, "euc-kr": {"급여"},
		"windows-1251": {"Зарплата"}, "windows-1250": {"Wypłata"}, "windows-1253": {"Μισθός"}, "windows-1256": {"راتب"},
	} {
		for _, memo := range memos {
			Contains(t, Err(sheet.Read(saved(name, memo), "reference", "")), "does not read as Windows-1252")
			s := Must(sheet.Read(saved(name, memo), "reference", name))
			Equal(t, s.Cell(s.Rows[0], "memo"), memo)
			Contains(t, s.CheckKey(memo), "not ASCII")
		}
	}
	for _, memo := range []string{"Größe: 5 m², 20 €", "« créée » à l’été…", "¿Comissões? Nº 3 – £5", "Hyvää työtä", "“José”", "SÃO"} {
		s := Must(sheet.Read(saved("windows-1252", memo), "reference", ""))
		Equal(t, s.Cell(s.Rows[0], "memo"), memo)
	}
	Contains(t, Err(sheet.Read([]byte("reference,memo\nJosé,\xe9"), "reference", "")), "line 2")
	Contains(t, Err(sheet.Read(saved("utf-8", "給与"), "reference", "cp932")), "reads as Unicode")
	Contains(t, Err(sheet.Read(saved("windows-1252", "é"), "reference", "shift_jis")), "not valid shift_jis")
	Contains(t, Err(sheet.Read(saved("utf-8", "a"), "reference", "klingon")), "not an encoding")
}
