package admin

import (
	"net/url"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
)

// redact removes from an answer what would let its caller act beyond its scopes.
// Every route's answer passes through it.
func redact(caller access.Caller, answer any) {
	switch answer := answer.(type) {
	case *api.Connection:
		redactThread(caller, &answer.Thread, access.Connect)
	case *api.Transaction:
		redactThread(caller, &answer.Thread, access.Send.On(answer.Connection))
	case *api.Batch:
		for _, row := range answer.Rows {
			if row.Transaction != nil {
				redact(caller, row.Transaction)
			}
		}
	case *api.Allowance:
		redactEach(caller, answer.Connections)
	case *api.Accepted:
		if answer.Connection != nil {
			redact(caller, answer.Connection)
		}
		if answer.Transaction != nil {
			redact(caller, answer.Transaction)
		}
	case *api.Invitation:
		redactInvitation(caller, answer)
	case *api.Service:
		if !caller.Has(access.Admin) {
			answer.URL = origin(answer.URL) // The rest may be the service's credential.
		}
	case *api.Page[api.Connection]:
		redactEach(caller, answer.Items)
	case *api.Page[api.Transaction]:
		redactEach(caller, answer.Items)
	case *api.Page[api.Invitation]:
		redactEach(caller, answer.Items)
	case *api.Page[api.Service]:
		redactEach(caller, answer.Items)
	}
}

// Redacted returns an answer as the API would show it to the caller.
func Redacted[T any](caller access.Caller, answer T) T {
	redact(caller, &answer)
	return answer
}

func redactEach[T any](caller access.Caller, items []T) {
	for i := range items {
		redact(caller, &items[i])
	}
}

func redactInvitation(caller access.Caller, i *api.Invitation) {
	if caller.Has(access.Connect) {
		return
	}
	i.ID, i.URL, i.ShortURL = "", "", "" // The id is all of the short URL that is secret.
	if i.State == api.InvitationOpen && i.To == "" {
		i.Connection, i.Transaction = "", "" // See [invitations.Claimable].
	}
}

// redactThread takes the scope that makes such a request as the thread's.
func redactThread(caller access.Caller, t *api.Thread, asks access.Scope) {
	if !caller.Has(access.Connect) {
		t.Invitation = ""
	}
	if !caller.Has(pageScope(*t, asks)) {
		t.AuthorizationURL = ""
	}
}

// pageScope returns who may know the page on which a person decides a thread,
// since whoever opens it can deny. The side that asked has to pass it on.
func pageScope(t api.Thread, asks access.Scope) access.Scope {
	if t.Role == api.Requester {
		return asks
	}
	return access.Decide
}

func origin(address string) string {
	u, err := url.Parse(address)
	if err != nil {
		return ""
	}
	return u.Scheme + "://" + u.Host
}
