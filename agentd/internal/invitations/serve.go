package invitations

import (
	"net/http"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/fault"
	"github.com/peeragent/agentd/agentd/internal/state"
	"github.com/peeragent/agentd/protocols/oob"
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
		found, err := s.find(tx, id)
		if err != nil {
			return found, fault.New(http.StatusNotFound, "invitation_unknown", "there is no such invitation")
		}
		if found.State != api.InvitationOpen {
			return found, fault.New(http.StatusGone, "invitation_"+string(found.State), "%s", closed(found.State))
		}
		return found, nil
	})
	var encoded []byte
	if err == nil {
		encoded, err = s.encode(r.Context(), found)
	}
	if err != nil {
		fault.Write(w, fault.Public(err))
		return
	}
	header.Set("Content-Type", "application/json")
	header.Set("X-Content-Type-Options", "nosniff")
	_, _ = w.Write(encoded)
}
