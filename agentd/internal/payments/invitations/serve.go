package invitations

import (
	"embed"
	"net/http"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/pages"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/oob"
	"github.com/peeragent/agentd/protocols/tap"
)

// ServeHTTP serves this node's invitations by either URL. A full URL is looked
// up by its id too, so the node never shows as its own what someone else wrote.
func (s *Service) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Access-Control-Allow-Origin", "*")
	header.Set("Cache-Control", "no-store")
	header.Set("Vary", "Accept")
	if r.Method == http.MethodOptions {
		header.Set("Access-Control-Allow-Headers", "*")
		w.WriteHeader(http.StatusNoContent)
		return
	}
	id := r.URL.Query().Get("_oobid")
	if m, _, err := oob.ParseLink("?" + r.URL.RawQuery); err == nil && m != nil {
		id = m.ID
	}
	found, err := state.Read(r.Context(), s.DB, func(tx *state.Tx) (record, error) {
		found, err := s.Book.find(tx, id)
		if err != nil {
			return found, fault.New(http.StatusNotFound, "invitation_unknown", "there is no such invitation")
		}
		if found.State != api.InvitationOpen {
			return found, fault.New(http.StatusGone, "invitation_"+string(found.State), "%s", closed(found.State))
		}
		return found, nil
	})
	if strings.Contains(r.Header.Get("Accept"), "text/html") {
		s.page(w, found, err)
		return
	}
	var encoded []byte
	if err == nil {
		encoded, err = s.encode(r.Context(), found)
	}
	if err != nil {
		fault.Write(w, fault.Public(err))
		return
	}
	fault.JSON(w, http.StatusOK, jsontext.Value(encoded))
}

//go:embed *.html
var files embed.FS

var templates = pages.Parse(files, nil)

func (s *Service) page(w http.ResponseWriter, r record, err error) {
	site := pages.SiteAt(s.Self.Name, s.Self.URL)
	if err != nil {
		templates.Fail(w, site, "This invitation cannot be used", err)
		return
	}
	r.ShortURL = oob.ShortURL(s.Self.URL+Path, r.ID)
	data := struct {
		record
		Connect  *tap.Connect
		Payments []*tap.Transaction
	}{record: r}
	title := "Get in touch"
	for _, body := range bodies(r.Request) {
		switch body := body.(type) {
		case *tap.Connect:
			data.Connect, title = body, "Permission to make payments"
		case *tap.Transaction:
			if data.Payments = append(data.Payments, body); data.Connect == nil {
				title = "A payment to approve"
			}
		}
	}
	templates.Render(w, http.StatusOK, site, "invitation", title, data)
}

// bodies returns what this node's own request, if there is one, and its attachments ask for.
func bodies(request *didcomm.Message) []tap.Body {
	if request == nil {
		return nil
	}
	body, _ := tap.Parse(request) // It was checked when it was made.
	all := []tap.Body{body}
	for _, attachment := range request.Attachments {
		attached, _ := didcomm.ParseMessage(attachment.Data.JSON)
		all = append(all, bodies(attached)...)
	}
	return all
}
