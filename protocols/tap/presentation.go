package tap

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/strictjson"
)

// TypePresentation is the message type that TAIP-8 gives a presentation. The type of
// [KindPresentation], in TAP's own context, is read as the same.
const TypePresentation = "https://didcomm.org/present-proof/3.0/presentation"

// The bounds on what one message presents.
const (
	// LongestPresentations is the size of its presentations together, in bytes.
	LongestPresentations = 128 << 10
	// MaxCredentials is how many credentials they may hold.
	MaxCredentials = 8
)

const (
	submissionFormat = "dif/presentation-exchange/submission@"
	w3cContext       = "https://www.w3.org/2018/credentials/v1"
	ivms101Context   = "https://intervasp.org/ivms101"
)

// A Presentation is a set of credentials that their holder shows (TAIP-8).
type Presentation struct {
	// Holder is who shows them, if the presentation says.
	Holder string
	// JWT is the presentation as its holder signed it, if it has that form.
	JWT         string
	Credentials []Credential
}

// PresentationsIn returns the presentations that a message is, or has attached. Its
// error names the members at fault, and never quotes their values.
func PresentationsIn(m *didcomm.Message) ([]Presentation, error) {
	var v validation
	list := v.presentations(m)
	if err := v.err(); err != nil {
		return nil, err
	}
	return list, nil
}

// presentationBody is empty in TAIP-8. tap-rs puts the thread and the content there.
type presentationBody struct {
	Thread        string               `json:"thid"`
	TransactionID string               `json:"transaction_id"`
	Attachments   []didcomm.Attachment `json:"attachments"`
	Credentials   []jsontext.Value     `json:"credentials"`
	Presentation  jsontext.Value       `json:"presentation"`
}

func (v *validation) presentationMessage(m *didcomm.Message) *Reply {
	var body presentationBody
	if m.DecodeBody(&body) != nil {
		v.fail("body", "is not that of a presentation")
		return nil
	}
	r := &Reply{Kind: KindPresentation, Thread: cmp.Or(m.Thread, body.TransactionID, body.Thread)}
	v.require("thid", r.Thread != "")
	if len(r.Thread) > didcomm.MaxID {
		v.fail("thid", fmt.Sprintf("is longer than %d bytes", didcomm.MaxID))
	}
	if len(v.presentations(m)) == 0 {
		v.fail("attachments", "must hold a presentation")
	}
	return r
}

func (v *validation) presentations(m *didcomm.Message) (list []Presentation) {
	var body presentationBody
	standalone := KindOf(m.Type) == KindPresentation
	if standalone && m.DecodeBody(&body) != nil {
		return nil
	}
	attachments := m.Attachments
	if len(attachments) == 0 {
		attachments = body.Attachments
	}
	size := 0
	for i, attachment := range attachments {
		content, err := attachment.Content()
		if !standalone && !presents(attachment, content) {
			continue
		}
		field := fmt.Sprintf("attachments[%d]", i)
		size += len(content)
		switch {
		case err != nil:
			v.fail(field+".data", `must be "json" or "base64"`)
		case size > LongestPresentations:
			v.fail("attachments", fmt.Sprintf("may present %d bytes at most", LongestPresentations))
			return list
		default:
			if standalone {
				v.attachmentLabels(field, attachment)
			}
			list = append(list, v.presentation(field+".data.json", content))
		}
	}
	if len(attachments) == 0 {
		list = v.presentedInBody(body)
	}
	count := 0
	for _, p := range list {
		count += max(1, len(p.Credentials))
	}
	if count > MaxCredentials {
		v.fail("a message", fmt.Sprintf("may present %d credentials at most", MaxCredentials))
	}
	return list
}

func (v *validation) presentedInBody(body presentationBody) []Presentation {
	switch {
	case len(body.Presentation) > 0:
		return []Presentation{v.presentation("body.presentation", body.Presentation)}
	case len(body.Credentials) > 0:
		return []Presentation{{Credentials: v.credentials("body.credentials", body.Credentials)}}
	}
	return nil
}

func formatOf(a didcomm.Attachment) string {
	var labels struct {
		Format string `json:"format"`
	}
	if len(a.Extra) == 0 || strictjson.Decode(a.Extra, &labels) != nil {
		return ""
	}
	return labels.Format
}

func isPresentationFormat(format string) bool {
	return strings.HasPrefix(format, submissionFormat) || strings.HasPrefix(format, "jwt_vp") || format == "ldp_vp"
}

// presents reports whether an attachment of another kind of message is meant as a presentation.
func presents(a didcomm.Attachment, content []byte) bool {
	if isPresentationFormat(formatOf(a)) {
		return true
	}
	d, _, ok := readDocument(content)
	return ok && (len(d.Credentials) > 0 || len(d.VP) > 0)
}

func (v *validation) attachmentLabels(field string, a didcomm.Attachment) {
	if media := cmp.Or(a.MediaType, a.MimeType); media != "" && !strings.HasPrefix(media, "application/") {
		v.fail(field+".media_type", "must be application/json")
	}
	switch format := formatOf(a); {
	case format == "":
		v.require(field+".format", false)
	case !isPresentationFormat(format):
		v.fail(field+".format", "must be "+submissionFormat+"v1.0")
	}
}

func (v *validation) presentation(field string, content []byte) Presentation {
	outer, token, ok := readDocument(content)
	d := outer
	if ok && len(outer.VP) > 0 {
		d, _, ok = readDocument(outer.VP)
	}
	if !ok {
		v.fail(field, "must be a verifiable presentation, as an object or a JWT")
		return Presentation{}
	}
	v.linkedData(field, d)
	if len(d.Type) > 0 && !slices.Contains(textsOf(d.Type), "VerifiablePresentation") {
		v.fail(field+".type", "must include VerifiablePresentation")
	}
	var credentials []jsontext.Value
	if d.Credentials.Kind() != '[' || strictjson.Decode(d.Credentials, &credentials) != nil {
		v.fail(field+".verifiableCredential", "must be an array")
	}
	return Presentation{
		Holder: cmp.Or(idOf(outer.Iss), idOf(d.Holder)), JWT: token,
		Credentials: v.credentials(field+".verifiableCredential", credentials),
	}
}

// A Disclosure is what this node asserts about one party of a transaction.
type Disclosure struct {
	// Issuer is this node's DID, and Party the id of the party on Side.
	Issuer, Party string
	Side          Side
	// Person is the party in IVMS101, with the one member "naturalPerson" or "legalPerson".
	Person jsontext.Value
	Issued time.Time
}

// Attachment returns the disclosure as a presentation in the form of TAIP-10. It has
// no signature of its own: that of the message which carries it proves the issuer.
func (d Disclosure) Attachment() (didcomm.Attachment, error) {
	type subject struct {
		ID          string         `json:"id"`
		Originator  jsontext.Value `json:"originator,omitzero"`
		Beneficiary jsontext.Value `json:"beneficiary,omitzero"`
	}
	type credential struct {
		Context []string `json:"@context"`
		Type    []string `json:"type"`
		Issuer  string   `json:"issuer"`
		Issued  string   `json:"issuanceDate"`
		Subject subject  `json:"credentialSubject"`
	}
	about := subject{ID: d.Party, Originator: d.Person}
	if d.Side == Payee {
		about = subject{ID: d.Party, Beneficiary: d.Person}
	}
	contexts := []string{w3cContext, ivms101Context}
	content, err := strictjson.Marshal(struct {
		Context     []string     `json:"@context"`
		Type        []string     `json:"type"`
		Holder      string       `json:"holder"`
		Credentials []credential `json:"verifiableCredential"`
	}{contexts, []string{"VerifiablePresentation", "PresentationSubmission"}, d.Issuer, []credential{{
		Context: contexts, Type: []string{"VerifiableCredential", "TravelRuleCredential"},
		Issuer: d.Issuer, Issued: d.Issued.UTC().Format(time.RFC3339), Subject: about,
	}}})
	return didcomm.Attachment{
		ID: "ivms101-vp", MediaType: "application/json", Data: didcomm.AttachmentData{JSON: content},
		Extra: jsontext.Value(`{"format":"` + submissionFormat + `v1.0"}`),
	}, err
}
