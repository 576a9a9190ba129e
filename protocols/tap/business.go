package tap

import (
	"cmp"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/internal/strictjson"
)

// Business is what an agent says of the organization that runs it (TAIPs 5 and 11).
type Business struct {
	Type        string `json:"@type,omitempty"`
	LEI         string `json:"leiCode,omitempty"`
	URL         string `json:"url,omitempty"`
	Logo        string `json:"logo,omitempty"`
	Description string `json:"description,omitempty"`
	Email       string `json:"email,omitempty"`
	Telephone   string `json:"telephone,omitempty"`
}

// add returns b with the members of more that it lacks.
func (b Business) add(more Business) Business {
	return Business{
		Type: cmp.Or(b.Type, more.Type), LEI: cmp.Or(b.LEI, more.LEI), URL: cmp.Or(b.URL, more.URL),
		Logo: cmp.Or(b.Logo, more.Logo), Description: cmp.Or(b.Description, more.Description),
		Email: cmp.Or(b.Email, more.Email), Telephone: cmp.Or(b.Telephone, more.Telephone),
	}
}

// UnmarshalJSON reads an agent. A business member that is not text is left out.
func (a *Agent) UnmarshalJSON(data []byte) error {
	_, err := a.read(data)
	return err
}

// read returns the members that are not an agent's own.
func (a *Agent) read(data []byte) (members, error) {
	var in struct {
		ID         string   `json:"@id"`
		Name       string   `json:"name"`
		Roles      Strings  `json:"role"`
		For        Strings  `json:"for"`
		ServiceURL string   `json:"serviceUrl"`
		Policies   []Policy `json:"policies"`
		Rest       members  `json:",embed"`
	}
	if err := strictjson.Decode(data, &in); err != nil {
		return nil, err
	}
	*a = Agent{ID: in.ID, Name: in.Name, Roles: in.Roles, For: in.For, ServiceURL: in.ServiceURL, Policies: in.Policies}
	if len(in.Rest) == 0 {
		return in.Rest, nil
	}
	lei, err := in.Rest.takeLEI()
	text := func(name string) string { return textOf(in.Rest[name]) }
	a.Business = Business{
		Type: text("@type"), LEI: lei, URL: text("url"), Logo: text("logo"), Description: text("description"),
		Email: text("email"), Telephone: text("telephone"),
	}
	return in.Rest, err
}

// UnmarshalJSON reads a member, of which [Agent.UnmarshalJSON] would read only the agent.
func (m *Member) UnmarshalJSON(data []byte) error {
	*m = Member{}
	rest, err := m.read(data)
	if err != nil || len(rest) == 0 {
		return err
	}
	return cmp.Or(rest.take("confirmed", &m.Confirmed), rest.take("added_by", &m.AddedBy))
}

// MarshalJSON writes the agent's members and the member's own side by side.
func (m Member) MarshalJSON() ([]byte, error) { return strictjson.Marshal(&m) }

// MarshalJSONTo writes the same to an encoder.
func (m Member) MarshalJSONTo(to *jsontext.Encoder) error {
	type Fields Agent // A type with methods cannot be embedded in JSON.
	return json.MarshalEncode(to, &struct {
		Fields
		Confirmed string `json:"confirmed,omitempty"`
		AddedBy   string `json:"added_by,omitempty"`
	}{Fields(m.Agent), m.Confirmed, m.AddedBy})
}
