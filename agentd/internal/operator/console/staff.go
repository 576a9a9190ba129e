package console

import (
	"cmp"
	"crypto/rand"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/pages"
	"github.com/peeragent/agentd/agentd/internal/base/signin"
	"github.com/peeragent/agentd/agentd/internal/base/state"
)

// CallbackPath is where the provider sends a member of staff back to.
const CallbackPath = Path + "callback"

const staffSessions state.Temporary[member] = "console_staff" // hash of the secret

// Staff is how people sign in with the operator's OpenID Connect provider.
type Staff struct {
	SignIn *signin.Client
	// NameClaim names the person, RolesClaim lists their roles, and Roles gives the scopes of each.
	NameClaim, RolesClaim string
	Roles                 map[string][]string
	Log                   *slog.Logger
}

// A member is someone who has signed in. A session keeps their roles and not their
// scopes, so that a change to the settings holds for it too.
type member struct {
	Issuer string   `json:"issuer"`
	Name   string   `json:"name"`
	Roles  []string `json:"roles"`
}

// caller returns a member's rights, or the zero Caller if they have none. Any role may read.
func (s Staff) caller(m member) access.Caller {
	var scopes []string
	for _, role := range m.Roles {
		scopes = append(scopes, s.Roles[role]...)
	}
	if len(scopes) == 0 || m.Issuer != s.SignIn.Issuer {
		return access.Caller{}
	}
	// No key's name has a colon, so nobody can pass for one by their claim.
	return access.Caller{Name: "staff:" + m.Name, Scopes: append(scopes, string(access.Read))}
}

// memberOf keeps of a person what a session needs.
func (s Staff) memberOf(person signin.Person) member {
	name := person.Subject
	if claimed := person.Values(s.NameClaim); len(claimed) > 0 {
		name = cmp.Or(claimed[0], name)
	}
	const longest = 128
	letters := []rune(pages.Visible(name))
	roles := slices.DeleteFunc(person.Values(s.RolesClaim), func(role string) bool { return s.Roles[role] == nil })
	return member{Issuer: s.SignIn.Issuer, Name: string(letters[:min(len(letters), longest)]), Roles: roles}
}

// tripCookie ties a visit to the provider to the browser that set out.
func (c *Console) tripCookie(value string) *http.Cookie {
	cookie := c.cookie(value) //nolint:gosec // Its attributes are the session's.
	cookie.Name += "-sign-in"
	return cookie
}

func (c *Console) tripSecret(r *http.Request) string {
	cookie, err := r.Cookie(c.tripCookie("").Name)
	if err != nil {
		return ""
	}
	return cookie.Value
}

// askToSignIn answers a request that has no session.
func (c *Console) askToSignIn(w http.ResponseWriter, r *http.Request) {
	if c.Staff.SignIn.Issuer == "" {
		templates.Fail(w, c.site(), "Sign in", errSignedOut)
		return
	}
	next := Path
	if r.Method == http.MethodGet {
		next = r.URL.RequestURI()
	}
	templates.Render(w, http.StatusUnauthorized, c.site(), "sign-in", "Sign in", c.URL+Path+"sign-in?next="+url.QueryEscape(next))
}

func (c *Console) startSignIn(w http.ResponseWriter, r *http.Request) {
	next := r.FormValue("next")
	if !strings.HasPrefix(next, Path) || len(next) > 1024 {
		next = Path
	}
	browser := cmp.Or(c.tripSecret(r), rand.Text())
	provider, err := c.Staff.SignIn.Start(r.Context(), browser, next)
	if err != nil {
		c.signInFailed(w, err)
		return
	}
	http.SetCookie(w, c.tripCookie(browser))
	http.Redirect(w, r, provider, http.StatusSeeOther)
}

func (c *Console) finishSignIn(w http.ResponseWriter, r *http.Request) {
	person, next, err := c.Staff.SignIn.Finish(r, c.tripSecret(r), c.Staff.RolesClaim, c.Staff.NameClaim)
	if err != nil {
		c.signInFailed(w, err)
		return
	}
	m, session := c.Staff.memberOf(person), rand.Text()
	caller := c.Staff.caller(m)
	if caller.Name == "" {
		c.Staff.Log.Warn("someone signed in who has no role in console.oidc.roles", "subject", person.Subject, "claim", c.Staff.RolesClaim)
		templates.Fail(w, c.site(), "You have no access", fault.New(http.StatusForbidden, "forbidden",
			"you signed in, but none of your roles opens this console; ask whoever runs the node"))
		return
	}
	if err := c.Events.DB.Update(access.WithCaller(r.Context(), caller), func(tx *state.Tx) error {
		staffSessions.Put(tx, state.Hash(session), m, tx.Now.Add(sessionLifetime))
		events.Append(tx, "console.opened", "", events.Data{"sub": person.Subject, "scopes": strings.Join(caller.Scopes, ",")})
		return nil
	}); err != nil {
		templates.Fail(w, c.site(), "Sign in", err)
		return
	}
	http.SetCookie(w, c.cookie(session))
	http.Redirect(w, r, c.URL+next, http.StatusSeeOther)
}

func (c *Console) signInFailed(w http.ResponseWriter, cause error) {
	c.Staff.Log.Warn("a sign-in to the console failed", "error", cause)
	templates.Fail(w, c.site(), "Sign in", fault.New(http.StatusForbidden, "forbidden",
		"the sign-in did not succeed, and the node's log says why; open the console again to retry"))
}

// routeSignIn adds the routes that need no session.
func (c *Console) routeSignIn(mux *http.ServeMux) {
	mux.HandleFunc("GET "+Path+"sign-in/{secret}", c.signIn)
	if c.Staff.SignIn.Issuer != "" {
		mux.HandleFunc("GET "+Path+"sign-in", c.startSignIn)
		mux.HandleFunc("GET "+CallbackPath, c.finishSignIn)
	}
}
