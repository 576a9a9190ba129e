package oauth

import (
	"net/http"

	"github.com/peeragent/agentd/agentd/internal/base/fault"
)

const authorizePath = "/oauth2/authorize"

// browserFlow is metadata of a flow that the node does not offer, as its empty list of response
// types says. MCP's SDKs refuse metadata without these members, even for client credentials.
type browserFlow struct {
	Authorization string   `json:"authorization_endpoint"`
	Challenges    []string `json:"code_challenge_methods_supported"`
}

func (s *Server) browserFlow() browserFlow {
	return browserFlow{s.URL + authorizePath, []string{"S256"}}
}

func refuseBrowsers(w http.ResponseWriter, _ *http.Request) {
	fault.JSON(w, http.StatusBadRequest, refusal{"unsupported_response_type", "nobody signs in here; use client_credentials or an API key"})
}
