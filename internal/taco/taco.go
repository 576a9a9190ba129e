// Package taco is the TACO security model: its scope grammar and the rules by
// which scopes combine.
package taco

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// The dimensions of a scope.
const (
	Trade    = "trade"
	Task     = "task"
	CSI      = "csi"
	Project  = "project"
	Registry = "registry"
)

// An Action is how much a scope allows. Each covers those before it.
type Action int

// The actions. A scope that names none has Write.
const (
	Read Action = iota
	Write
	Admin
)

// The scopes of the registry.
const (
	RegistryRead    = "taco:registry:read"
	RegistryPublish = "taco:registry:publish"
)

// A Scope is taco:{dimension}:{value}[:{action}].
type Scope struct {
	Dimension, Value string
	Action           Action
}

var grammar = regexp.MustCompile(`^taco:(trade|task|csi|project):([A-Za-z0-9][A-Za-z0-9._-]{0,127})(?::(read|write|admin))?$`)

// Is reports whether text is meant as a TACO scope, well formed or not.
func Is(text string) bool { return strings.HasPrefix(text, "taco:") }

// Parse reads a scope.
func Parse(text string) (Scope, error) {
	if text == RegistryRead || text == RegistryPublish {
		return Scope{Registry, strings.TrimPrefix(text, "taco:registry:"), Write}, nil
	}
	parts := grammar.FindStringSubmatch(text)
	if parts == nil {
		return Scope{}, fmt.Errorf("%.80q is not a TACO scope: write taco:trade|task|csi|project:VALUE[:read|write|admin], or taco:registry:read|publish", text)
	}
	return Scope{parts[1], parts[2], Action(slices.Index([]string{"read", "write", "admin"}, cmp.Or(parts[3], "write")))}, nil
}

// Covers reports whether s allows all that other does.
func (s Scope) Covers(other Scope) bool {
	return s.Dimension == other.Dimension && s.Value == other.Value && s.Action >= other.Action
}

// NamesWork reports whether the scope says what work may be done, as against where.
func (s Scope) NamesWork() bool {
	return s.Dimension == Trade || s.Dimension == Task || s.Dimension == CSI
}

// A Set is the TACO scopes of a token, or those that an agent offers.
type Set []Scope

// SetOf returns the TACO scopes among scopes of any kind.
func SetOf(scopes []string) (set Set) {
	for _, text := range scopes {
		if scope, err := Parse(text); err == nil {
			set = append(set, scope)
		}
	}
	return set
}

// Covers reports whether one of the set covers a scope.
func (s Set) Covers(other Scope) bool {
	return slices.ContainsFunc(s, func(scope Scope) bool { return scope.Covers(other) })
}

// Values returns the set's distinct values in a dimension.
func (s Set) Values(dimension string) (values []string) {
	for _, scope := range s {
		if scope.Dimension == dimension && !slices.Contains(values, scope.Value) {
			values = append(values, scope.Value)
		}
	}
	return values
}

// ErrProjectAlone is the error of breaking the second combination rule.
var ErrProjectAlone = errors.New("a project scope needs a task or trade scope beside it")

// Check applies the second combination rule.
func (s Set) Check() error {
	if s.Values(Project) != nil && s.Values(Task) == nil && s.Values(Trade) == nil {
		return ErrProjectAlone
	}
	return nil
}

// CheckNarrows fails if a subset of parent would allow more than parent does.
// Scopes of different dimensions restrict each other, so leaving out the task
// would open every task of a trade. Only the trade may go, as in TACO's own chain.
func (s Set) CheckNarrows(parent Set) error {
	for _, dimension := range []string{Task, CSI} {
		if parent.Values(dimension) != nil && s.Values(dimension) == nil && slices.ContainsFunc(s, Scope.NamesWork) {
			return fmt.Errorf("leaving out the %s scope would allow every %[1]s", dimension)
		}
	}
	for _, scope := range s {
		allowed := func(trade string) bool { return parent.Covers(Scope{Trade, trade, scope.Action}) }
		if trades := parent.Values(Trade); scope.NamesWork() && trades != nil && s.Values(Trade) == nil && !slices.ContainsFunc(trades, allowed) {
			return errors.New("leaving out the trade scope would allow a stronger action")
		}
	}
	return s.Check()
}

// anyTrade is the trade of an agent that works for all of them.
const anyTrade = "multi-trade"

// CheckTrade holds a token that names no trade to the trades of the client that it came
// from, whose scopes are source. Otherwise leaving out the trade would open every one.
func (s Set) CheckTrade(source, offered Set) error {
	held, trades := source.Values(Trade), offered.Values(Trade)
	if s.Values(Trade) != nil || held == nil || trades == nil || slices.Contains(trades, anyTrade) {
		return nil
	}
	if !slices.ContainsFunc(trades, func(trade string) bool { return slices.Contains(held, trade) }) {
		return errors.New("the client behind the token is of another trade than this agent")
	}
	return nil
}

// Security is the x-construction.security object of an Agent Card.
type Security struct {
	// TrustTier is the card's own claim, and counts for nothing.
	TrustTier           int      `json:"trustTier"`
	ScopesOffered       []string `json:"scopesOffered"`
	ProjectScoped       bool     `json:"projectScoped"`
	DelegationSupported bool     `json:"delegationSupported"`
}

// Work is what a request is about. What it does not state is "".
type Work struct {
	TaskType string `json:"taskType"`
	Project  string `json:"projectId"`
}

// Permits applies the three combination rules to a token's scopes, for work at
// an agent that offers the given ones.
func (s Set) Permits(action Action, work Work, offered Set, projectScoped bool) error {
	if err := s.Check(); err != nil {
		return err
	}
	if !slices.ContainsFunc(s, Scope.NamesWork) {
		return errors.New("the token has no trade, task or CSI scope")
	}
	tasks := offered.Values(Task)
	if work.TaskType != "" && tasks != nil && !slices.Contains(tasks, work.TaskType) {
		return fmt.Errorf("this agent does not take the task type %.80q", work.TaskType)
	}
	for _, dimension := range []string{Trade, CSI} {
		fits := func(value string) bool { return s.Covers(Scope{dimension, value, action}) }
		if s.Values(dimension) != nil && !slices.ContainsFunc(offered.Values(dimension), fits) {
			return fmt.Errorf("the token's %s scopes do not allow this at this agent", dimension)
		}
	}
	if work.TaskType != "" && (tasks != nil || s.Values(Trade) != nil || s.Values(CSI) != nil) {
		tasks = []string{work.TaskType}
	}
	// A request that names no task type could be any that the agent takes.
	if s.Values(Task) != nil && (tasks == nil || slices.ContainsFunc(tasks, func(t string) bool { return !s.Covers(Scope{Task, t, action}) })) {
		return errors.New("the token's task scopes do not allow this; metadata.taskType names the task type")
	}
	if (projectScoped || work.Project != "") && !s.Covers(Scope{Project, work.Project, action}) {
		return errors.New("the token's project scopes do not allow this; projectId, in a data part or the metadata, names the project")
	}
	return nil
}
