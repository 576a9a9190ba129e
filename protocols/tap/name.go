package tap

import (
	"cmp"
	"strings"

	"github.com/peeragent/agentd/internal/strictjson"
)

// A displayName is a party's name, read from text or from IVMS101, the data
// standard of the travel rule. Of several names it is the legal one, or else the first.
type displayName struct {
	text  string
	legal bool
}

// nameJSON is one of IVMS101's name identifiers, or an object that lists them.
type nameJSON struct {
	Family      string `json:"primaryIdentifier"`
	Given       string `json:"secondaryIdentifier"`
	Business    string `json:"legalPersonName"`
	Literal     string `json:"@value"` // JSON-LD's text with a language
	Type        string `json:"nameIdentifierType"`
	NaturalType string `json:"naturalPersonNameIdentifierType"`
	LegalType   string `json:"legalPersonNameIdentifierType"`

	Identifier  displayName `json:"nameIdentifier"`
	Identifiers displayName `json:"nameIdentifiers"`
}

// UnmarshalJSON reads text, an object, or a list of either.
func (n *displayName) UnmarshalJSON(data []byte) error {
	switch data[0] {
	case '[':
		var names []displayName
		err := strictjson.Decode(data, &names)
		*n = bestName(names...)
		return err
	case '{':
		var in nameJSON
		err := strictjson.Decode(data, &in)
		*n = bestName(in.own(), in.Identifier, in.Identifiers)
		return err
	default:
		return strictjson.Decode(data, &n.text)
	}
}

func (in nameJSON) own() displayName {
	kind := cmp.Or(in.Type, in.NaturalType, in.LegalType)
	return displayName{
		text:  cmp.Or(in.Business, strings.TrimSpace(in.Given+" "+in.Family), in.Literal),
		legal: strings.HasSuffix(kind, "LEGL") || kind == "LegalName",
	}
}

func bestName(names ...displayName) (best displayName) {
	for _, name := range names {
		better := best.text == "" || (name.legal && !best.legal)
		if name.text != "" && better {
			best = name
		}
	}
	return best
}
