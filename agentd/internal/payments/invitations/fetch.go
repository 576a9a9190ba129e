package invitations

import (
	"context"
	"crypto/tls"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/textfile"
	"github.com/peeragent/agentd/protocols/oob"
)

// The bounds on following one short link.
const (
	mostRedirects = 5
	fetchPatience = 30 * time.Second
)

// fetch follows a short link to its invitation. Each request goes through the
// address guard, and an address that holds the invitation is read, not fetched.
func (s *Service) fetch(ctx context.Context, link string) (*didcomm.Message, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchPatience)
	defer cancel()
	for range mostRedirects + 1 {
		m, target, err := s.fetchOnce(ctx, link)
		if target == nil {
			return m, err
		}
		m, link, err = oob.ParseLink(target.String())
		onTheWeb := target.Scheme == "http" || target.Scheme == "https"
		switch {
		case m != nil:
			return m, nil
		case errors.Is(err, oob.ErrNoInvitation) && onTheWeb:
			link = target.String()
		case err != nil:
			return nil, leadsNowhere(err)
		}
	}
	return nil, fault.Unreachable("cannot fetch the invitation: more than %d redirects; try its full URL", mostRedirects)
}

// fetchOnce returns the invitation at a link, or where the link redirects to.
func (s *Service) fetchOnce(ctx context.Context, link string) (*didcomm.Message, *url.URL, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, link, nil)
	if err != nil {
		return nil, nil, fault.Invalid("%v", err)
	}
	request.Header.Set("Accept", "application/json")
	client := *s.HTTP
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	response, err := client.Do(request)
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return nil, nil, fault.Unreachable("cannot fetch the invitation: %v; add its authority to tls.ca, or try its full URL", errors.Unwrap(err))
	}
	if err != nil {
		return nil, nil, fault.Unreachable("cannot fetch the invitation: %v; try its full URL", errors.Unwrap(err))
	}
	defer response.Body.Close()
	if target, err := response.Location(); err == nil && response.StatusCode/100 == 3 {
		return nil, target, nil
	}
	body, err := textfile.ReadAll(response.Body, s.MaxFetch)
	if err != nil {
		return nil, nil, fault.Unreachable("cannot fetch the invitation: %v", err)
	}
	m, err := readAnswer(request.URL, response.StatusCode, string(body))
	return m, nil, err
}

func readAnswer(from *url.URL, status int, body string) (*didcomm.Message, error) {
	if status != http.StatusOK {
		if strings.Contains(body, closed(api.InvitationUsed)) {
			return nil, refused(string(api.InvitationUsed),
				"%s (if by this node, `agentd connection list` or `tx list` shows it)", closed(api.InvitationUsed))
		}
		for _, state := range []api.InvitationState{api.InvitationExpired, api.InvitationRevoked} {
			if strings.Contains(body, closed(state)) {
				return nil, refused(string(state), "%s", closed(state))
			}
		}
		if !from.Query().Has("_oobid") {
			return nil, refused("unknown", "no invitation was found: the link to %.200s answers %d", from.Host, status)
		}
		return nil, refused("unknown", "the invitation's server answers %d", status)
	}
	m, link, err := oob.ParseLink(body)
	if link != "" {
		err = errors.New("it leads to a page with another link")
	}
	if err != nil {
		return nil, leadsNowhere(err)
	}
	return m, nil
}

func leadsNowhere(cause error) error {
	return fault.Invalid("the short URL does not lead to an invitation that can be used: %v", cause)
}
