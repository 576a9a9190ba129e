package ivms101

import (
	"regexp"
	"strings"
	"time"

	"golang.org/x/text/language"
)

// A form gives the canonical spelling of a value, or says what it must be.
type form func(text string) (canonical, must string)

var forms = map[string]form{
	"natural name": codes("LEGL LegalName Legal", "ALIA AliasName Alias", "BIRT NameAtBirth BirthName",
		"MAID MaidenName", "MISC Unspecified"),
	"legal name": codes("LEGL LegalName Legal", "SHRT ShortName", "TRAD TradingName"),
	"address":    codes("HOME Residential", "BIZZ Business", "GEOG Geographic"),
	"identifier": codes("ARNU", "CCPT Passport PassportNumber", "RAID", "DRLC", "FIIN", "TXID", "SOCS", "IDCD",
		"LEIX LEI", "MISC Unspecified"),
	"country":   country,
	"date":      date,
	"authority": authority,
}

// codes returns the form of a list of codes, each followed by its longer spellings.
// A code may have the prefix that protocol buffers give it, as in ADDRESS_TYPE_CODE_HOME.
func codes(entries ...string) form {
	return func(text string) (string, string) {
		if _, bare, prefixed := strings.Cut(text, "_CODE_"); prefixed {
			text = bare
		}
		var known []string
		for _, entry := range entries {
			spellings := strings.Fields(entry)
			if spelled(text, spellings...) {
				return spellings[0], ""
			}
			known = append(known, spellings[0])
		}
		return "", "one of " + strings.Join(known, ", ")
	}
}

func country(text string) (string, string) {
	text = strings.ToUpper(text)
	region, err := language.ParseRegion(text)
	const unknown = "XX" // IVMS101 allows it.
	if text != unknown && (len(text) != 2 || err != nil || !region.IsCountry()) {
		return "", "a two-letter ISO 3166 code, such as DE"
	}
	return text, ""
}

func date(text string) (string, string) {
	if _, err := time.Parse(time.DateOnly, text); err != nil {
		return "", "a date written YYYY-MM-DD"
	}
	return text, ""
}

var (
	authorityCode = regexp.MustCompile(`^RA[0-9]{6}$`)
	leiCode       = regexp.MustCompile(`^[0-9A-Z]{18}[0-9]{2}$`)
)

func authority(text string) (string, string) {
	if text = strings.ToUpper(text); !authorityCode.MatchString(text) {
		return "", "RA and six digits"
	}
	return text, ""
}

// check applies the rules that span several members of a value that has been read.
func (r *reader) check(path string, value any) {
	switch v := value.(type) {
	case Person:
		if (v.Natural == nil) == (v.Legal == nil) {
			r.fail(path, "must have either naturalPerson or legalPerson")
		}
	case NaturalNames:
		r.needLegalName(path, Person{Natural: &NaturalPerson{Name: NaturalNames{Latin: v.Latin}}})
	case LegalNames:
		r.needLegalName(path, Person{Legal: &LegalPerson{Name: LegalNames{Latin: v.Latin}}})
	case Address:
		onStreet := v.Street != "" && (v.BuildingNumber != "" || v.BuildingName != "")
		if !onStreet && len(v.Lines) == 0 {
			r.fail(path, "needs addressLine, or streetName with buildingNumber or buildingName")
		}
	case Identification:
		if v.Type == "LEIX" && !leiCode.MatchString(v.Number) {
			r.fail(join(path, "nationalIdentifier"), "must be an LEI: 18 capitals or digits, and then 2 digits")
		}
	}
}

func (r *reader) needLegalName(path string, p Person) {
	if len(p.LegalNames()) == 0 {
		r.fail(join(path, "nameIdentifier"), "needs a name of the type LEGL")
	}
}
