package delegation

import (
	"bytes"
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/agents/oauth"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/budgets"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/internal/textfile"
	"github.com/peeragent/agentd/protocols/aps"
)

// rate bounds each agent's calls, and those of all anonymous verifiers together.
var rate = aps.Rate{PerMinute: 1200, Burst: 200}

const limiters state.Limiters = "delegation_limiters" // agent

// A reply is a status and a body, which is an error's if the status says so.
type reply struct {
	status int
	body   any
}

// Publish adds the three routes to mux.
func (s *Service) Publish(mux *http.ServeMux) {
	mux.Handle("POST /oauth2/token/delegate", s.handle(false, s.onDelegate))
	mux.Handle("POST /oauth2/token/verify-delegation", s.handle(s.PublicVerify, s.onVerify))
	mux.Handle("DELETE /oauth2/token/delegate/{chainId}", s.handle(false, s.onRevoke))
}

// handle runs a route in one commit. A route refuses before it changes anything
// but the log, so a refusal is committed too, and counts against the rate.
func (s *Service) handle(public bool, route func(*state.Tx, oauth.Principal, *http.Request, []byte) (reply, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		caller, err := s.Verify(r.Context(), access.Bearer(r), s.URL)
		if err == nil && caller.Outside() {
			err = oauth.Unauthorized("only this node's own agents take part in delegation")
		}
		if err != nil && public {
			caller, err = oauth.Principal{Name: "anonymous", Agent: "anonymous"}, nil
		}
		if err != nil {
			oauth.Refuse(w, r, err)
			return
		}
		body, _ := textfile.ReadAll(r.Body, 64<<10) // One that is too long is as malformed as none.
		var answer reply
		var refusal error
		err = s.DB.Update(state.WithActor(r.Context(), caller.Name), func(tx *state.Tx) error {
			if !limiters.Allow(tx, caller.Agent, rate) {
				return fault.New(http.StatusTooManyRequests, "RATE_LIMITED", "the rate is %d calls a minute", rate.PerMinute)
			}
			answer, refusal = route(tx, caller, r, body)
			return nil
		})
		switch err = cmp.Or(err, refusal); {
		case err != nil:
			if fault.Of(err).Status == http.StatusTooManyRequests {
				w.Header().Set("Retry-After", "1")
			}
			oauth.Refuse(w, r, err)
		case answer.body == nil:
			w.WriteHeader(answer.status)
		default:
			fault.JSON(w, answer.status, answer.body)
		}
	}
}

func (s *Service) onDelegate(tx *state.Tx, caller oauth.Principal, _ *http.Request, body []byte) (reply, error) {
	var in struct {
		Delegatee string         `json:"delegateeAgentId"`
		Scopes    jsontext.Value `json:"scopes"`
		TTL       jsontext.Value `json:"ttlSeconds"`
		Budget    jsontext.Value `json:"budget"`
	}
	if err := strictjson.Unmarshal(body, &in); err != nil {
		return reply{}, fault.New(http.StatusBadRequest, "VALIDATION_ERROR", "the body is not a JSON request of up to 64 KiB: %v", err)
	}
	// A member of the wrong type gets that member's own code.
	var scopes []string
	if strictjson.Decode(in.Scopes, &scopes) != nil {
		scopes = nil
	}
	seconds, _ := strconv.Atoi(string(in.TTL))
	budget, err := readBudget(in.Budget, scopes)
	if err = cmp.Or(err, strayLimit(body)); err != nil {
		return reply{}, fault.New(http.StatusBadRequest, "INVALID_BUDGET", "%v", err)
	}
	c, err := s.create(tx, caller, in.Delegatee, scopes, seconds)
	if err != nil {
		return reply{}, err
	}
	holder := budgets.OfDelegation(c.ChainID)
	if budget != nil {
		tx.Check(budgets.Set(tx, holder, scopes, budget))
		budgets.EndAfter(tx, holder, c.Expires)
	}
	type created struct {
		Token string `json:"delegationToken"`
		terms
		Budget *api.Budget `json:"budget,omitzero"`
	}
	token, err := s.token(c.terms)
	c.Issued = time.Time{} // The answer does not have it.
	return reply{http.StatusCreated, created{token, c.terms, budgets.Get(tx, holder)}}, err
}

// strayLimit refuses a part of a budget that stands beside it. Other unknown members are passed over.
func strayLimit(body []byte) error {
	var members map[string]jsontext.Value
	_ = strictjson.Decode(body, &members) // It has been read once.
	for _, name := range strings.Fields("limits limit beneficiaries addresses currency daily weekly monthly yearly " +
		"per_transaction per_day per_week per_month per_year") {
		if members[name] != nil {
			return fmt.Errorf(`%q belongs in the budget, as in "budget": {"limits": {"per_day": "50", "currency": "USD"}}`, name)
		}
	}
	return nil
}

// readBudget returns nil if none is given. It refuses a member that it does not know,
// and a null, since a limit that is passed over would leave the delegation unbounded.
func readBudget(given jsontext.Value, scopes []string) (budget *api.Budget, err error) {
	if given == nil {
		return budget, nil
	}
	decoder := jsontext.NewDecoder(bytes.NewReader(given))
	for token, err := decoder.ReadToken(); err == nil; token, err = decoder.ReadToken() {
		if token.Kind() == 'n' {
			return nil, fmt.Errorf("budget%s is null; give a value, or leave it out", decoder.StackPointer())
		}
	}
	if err := strictjson.DecodeClosed(given, &budget); err != nil {
		return nil, fmt.Errorf("budget: %w", err)
	}
	return budget, budgets.Check(*budget, scopes)
}

func (s *Service) onVerify(tx *state.Tx, _ oauth.Principal, _ *http.Request, body []byte) (reply, error) {
	var in struct {
		Token string `json:"delegationToken"`
	}
	if strictjson.Unmarshal(body, &in) != nil {
		in.Token = ""
	}
	c, err := s.find(tx, in.Token)
	result := invalid
	if err == nil {
		result = c.result(tx)
	}
	events.Append(tx, "delegation.verified", c.ChainID, events.Data{"result": result})
	tx.OnCommit(s.verified.WithLabelValues(result).Inc)
	type verdict struct {
		Valid bool `json:"valid"`
		terms
		Revoked *time.Time `json:"revokedAt"`
	}
	return reply{http.StatusOK, verdict{result == valid, c.terms, c.revokedAt(tx)}}, err
}

func (s *Service) onRevoke(tx *state.Tx, caller oauth.Principal, r *http.Request, _ []byte) (reply, error) {
	cascade, err := strconv.ParseBool(cmp.Or(r.URL.Query().Get("cascade"), "false"))
	// Whoever made a delegation token has it too, so it speaks only for what was made with it.
	_, child := children.Get(tx, state.Key(caller.Chain, r.PathValue("chainId")))
	switch c, ok := chains.Get(tx, r.PathValue("chainId")); {
	case err != nil:
		return reply{}, fault.New(http.StatusBadRequest, "VALIDATION_ERROR", "cascade is true or false")
	case !ok:
		return reply{}, errNotFound
	case c.Delegator != caller.Agent || (caller.Chain != "" && !child):
		return reply{}, oauth.Forbidden("only the delegator can revoke a chain")
	case !s.revoke(tx, c.ChainID, cascade):
		return reply{}, fault.New(http.StatusConflict, "ALREADY_REVOKED", "the chain is already revoked")
	}
	return reply{status: http.StatusNoContent}, nil
}
