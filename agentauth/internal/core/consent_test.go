package core_test

import (
	"errors"
	"testing"
	"time"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/core"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/coretest"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/directory"
	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/internal/tokens"
	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

func TestSiblingsAreSpentTogetherAndTheGraceNeverRestarts(t *testing.T) {
	s := coretest.New(t, nil)
	refresh := func(out core.Outcome) (core.Outcome, error) {
		return s.Refresh(t.Context(), core.Caller{}, out.RefreshToken.Token)
	}
	for name, late := range map[string]func(first, sibling core.Outcome) core.Outcome{
		"the first token":                 func(first, _ core.Outcome) core.Outcome { s.Must(refresh(first)); return first },
		"an unused sibling":               func(_, sibling core.Outcome) core.Outcome { return sibling },
		"a sibling used within the grace": func(_, sibling core.Outcome) core.Outcome { s.Must(refresh(sibling)); return sibling },
		"a sibling born within the grace": func(first, _ core.Outcome) core.Outcome { return s.Must(refresh(first)) },
	} {
		first := readBack(t, s, core.Choice{Scopes: s.Config.Grant})
		used, sibling := s.Must(refresh(first)), s.Must(refresh(first))
		latest := s.Must(refresh(used))
		s.Wait(90 * time.Second)
		reused := late(first, sibling)
		s.Wait(31 * time.Second)
		for _, out := range []core.Outcome{reused, latest} {
			if _, err := refresh(out); core.ReasonOf(err) != core.DeadToken {
				t.Errorf("after late use of %s, a refresh gets %v", name, err)
			}
		}
	}
}

// readBack returns the outcome of a whole authkit claim.
func readBack(t *testing.T, s *coretest.Site, choice core.Choice) core.Outcome {
	out := s.Must(s.StartByEmail(t.Context(), core.Caller{}, core.Start{Ceremonies: typed}, ada))
	must(t, s.MailLink(t.Context(), core.Caller{}, visitOf(out.Attempt.URLs[storage.ReadBack])))
	shown, err := s.ShowCode(t.Context(), core.Caller{}, lastLink(s), &choice)
	must(t, err)
	return s.Must(s.SubmitCode(t.Context(), core.Caller{}, core.ClaimRef{Token: out.Claim.Token, Ceremony: storage.ReadBack}, shown.Code))
}

func approveStepUp(t *testing.T, s *coretest.Site, choice core.Choice) (core.Outcome, error) {
	out := s.Must(stepUp(t, s))
	must(t, s.MailLink(t.Context(), core.Caller{}, visitOf(out.Attempt.URLs[storage.TypedCode])))
	return out, s.Approve(t.Context(), core.Caller{}, lastLink(s), choice, out.Attempt.TypedCode)
}

func TestASubjectWhoseConsentHasEndedIsAskedForAgain(t *testing.T) {
	s := coretest.New(t, confirmAll)
	_, err := approveStepUp(t, s, core.Choice{Scopes: []string{config.ScopeWrite}})
	wantReason(t, err, core.NothingChosen) // its ID-JAG is for reading
	_, err = approveStepUp(t, s, core.Choice{Scopes: s.Config.Grant, Lifetime: time.Hour})
	must(t, err)
	s.Wait(50 * time.Minute)
	last := s.Verified("subject", ada)
	s.Wait(10 * time.Minute)
	if s.Works(last) {
		t.Error("a token outlives its consent")
	}
	for _, prepare := range []func() error{
		func() error { return nil },
		func() error { return s.Sweep(t.Context()) },
		func() error { return s.Unblock(t.Context(), last.RegistrationID) },
	} {
		must(t, prepare())
		if list, err := s.Connections(t.Context(), ada); len(list) != 0 || err != nil {
			t.Errorf("it is listed as %+v (%v)", list, err)
		}
		_, err = s.StartWithIdentity(t.Context(), core.Caller{}, s.Identity("subject", ada))
		wantReason(t, err, core.ApprovalRequired)
	}
}

// asFormat1 strips a registration of all that format 1 did not have.
func asFormat1(t *testing.T, s *coretest.Site, id string) {
	must(t, s.Store.Update(t.Context(), s.Config.PublicURL, func(tx storage.Tx) error {
		reg, err := storage.Registrations.Get(tx, id)
		must(t, err)
		reg.Vouched, reg.ReviewAt = false, 0
		return errors.Join(storage.Registrations.Put(tx, id, reg), storage.Consents.Delete(tx, id))
	}))
}

func TestFormat1DelegationsKeepWhatWasApprovedOrVouchedFor(t *testing.T) {
	s := coretest.New(t, func(o *core.Options) { confirmAll(o); o.Config.Grant = []string{config.ScopeRead} })
	provider := &s.Config.Providers[0]
	approved, err := approveStepUp(t, s, core.Choice{Scopes: s.Config.Grant})
	must(t, err)
	provider.FirstLink = config.FirstLinkConfirmExisting
	asFormat1(t, s, approved.RegistrationID)
	asFormat1(t, s, s.Verified("vouched", "grace@example.com").RegistrationID)

	provider.Grant = []string{config.ScopeRead, config.ScopeWrite}
	for subject, wanted := range map[string]int{"subject": 1, "vouched": 2} {
		must(t, s.RevokeSubject(t.Context(), core.Caller{}, &tokens.Revocation{Provider: provider, Subject: subject, TokenID: subject, IssuedAt: s.Clock}))
		s.Wait(time.Second)
		if scopes := s.Verified(subject, "").Bearer.Scopes; len(scopes) != wanted {
			t.Errorf("%s holds %v, want %d scopes", subject, scopes, wanted)
		}
	}
}

func TestClaimedRegistrationsOfFormat1EndWithTheirCredentials(t *testing.T) {
	s := coretest.New(t, nil)
	lasting, ending := s.Claimed(ada), readBack(t, s, core.Choice{Scopes: s.Config.Grant})
	asFormat1(t, s, lasting.RegistrationID)
	asFormat1(t, s, ending.RegistrationID)
	for _, wanted := range []storage.Status{storage.StatusClaimed, storage.StatusExpired} {
		must(t, s.Sweep(t.Context()))
		if summary, _, err := s.Show(t.Context(), ending.RegistrationID); err != nil || summary.Status != wanted || !s.Works(lasting) {
			t.Fatalf("want one %s and a key that works, got %+v (%v)", wanted, summary.Registration, err)
		}
		s.Wait(31 * 24 * time.Hour)
	}
}

func TestALaterAddressOverridesThePhoneThatLinkedASubject(t *testing.T) {
	s := coretest.New(t, nil)
	present := func(subject, email string) core.Outcome {
		start := s.Identity(subject, email)
		start.Identity.Phone = "+15550100"
		return s.Must(s.StartWithIdentity(t.Context(), core.Caller{}, start))
	}
	present("ada", ada)
	byPhone := present("bob", "")
	present("bob", "bob@example.com")
	summary, _, err := s.Show(t.Context(), byPhone.RegistrationID)
	if err != nil || summary.Email != "bob@example.com" || s.Works(byPhone) {
		t.Errorf("want Bob's, and no token left that is Ada's; got %+v (%v)", summary.Registration, err)
	}
}

func TestAnAddressThatNobodyApprovedChangesNoLink(t *testing.T) {
	s := coretest.New(t, func(o *core.Options) {
		o.Config.Users, o.Config.UnknownUsers = &config.Users{}, config.CreateUnknownUsers
		o.Config.Providers = append(o.Config.Providers, config.Provider{Issuer: "https://other.example", FirstLink: config.FirstLinkConfirmExisting})
	})
	s.Accounts[ada] = &directory.Account{ID: "7"}
	const trusted, confirming = 0, 1
	present := func(provider int, email string) core.Outcome {
		start := s.Identity("subject", email)
		start.Ceremonies, start.Identity.Provider, start.Identity.Phone = typed, &s.Config.Providers[provider], "+15550100"
		return s.Must(s.StartWithIdentity(t.Context(), core.Caller{}, start))
	}
	first := present(confirming, "")
	asked := present(confirming, ada)
	s.Must(s.BeginAttempt(t.Context(), core.Caller{}, core.ClaimRef{Token: asked.Claim.Token, Ceremony: storage.TypedCode}, "", nil))
	if listed, err := s.Connections(t.Context(), ada); len(listed) > 0 || err != nil || s.Works(first) {
		t.Fatalf("during the step-up, the owner has %+v (%v), or the earlier token works", listed, err)
	}
	if second := present(confirming, ""); !s.Works(second) || s.Works(first) {
		t.Error("want the phone's new token to work, and the one that ended to stay dead")
	}

	present(confirming, ada)
	must(t, s.Store.Update(t.Context(), s.Config.PublicURL, func(tx storage.Tx) error {
		reg, err := storage.Registrations.Get(tx, first.RegistrationID)
		if err != nil {
			return err
		}
		reg.Email = ada // as an earlier release stored it
		return storage.Registrations.Put(tx, reg.ID, reg)
	}))
	present(trusted, ada)
	if out := present(confirming, ada); out.Bearer != nil {
		t.Error("the subject acts for the address without its owner's approval")
	}
}

func TestReuseAfterManyRefreshesRevokesWithinTheGrace(t *testing.T) {
	s := coretest.New(t, nil)
	for further, wanted := range map[int]bool{63: true, 64: false} {
		first := readBack(t, s, core.Choice{Scopes: s.Config.Grant})
		latest := first
		for range 1 + further {
			latest = s.Must(s.Refresh(t.Context(), core.Caller{}, latest.RefreshToken.Token))
		}
		for _, out := range []core.Outcome{first, latest} {
			if _, err := s.Refresh(t.Context(), core.Caller{}, out.RefreshToken.Token); (err == nil) != wanted {
				t.Errorf("after %d further refreshes and a reuse, a refresh gets %v", further, err)
			}
		}
	}
}

func TestAnApprovalJustBeforeItsIDJAGRunsOutCanBeCollected(t *testing.T) {
	s := coretest.New(t, func(o *core.Options) {
		confirmAll(o)
		o.Config.TTL.AccessToken = config.Duration(5 * time.Minute)
	})
	out := s.Must(stepUp(t, s))
	s.Wait(5*time.Minute - time.Second)
	must(t, s.MailLink(t.Context(), core.Caller{}, visitOf(out.Attempt.URLs[storage.TypedCode])))
	must(t, s.Approve(t.Context(), core.Caller{}, lastLink(s), core.Choice{Scopes: s.Config.Grant}, out.Attempt.TypedCode))
	s.Wait(5 * time.Second)
	token := s.Must(s.Collect(t.Context(), core.Caller{}, core.ClaimRef{Token: out.Claim.Token, Ceremony: storage.TypedCode})).Bearer
	if lifetime := token.ExpiresAt.Sub(token.IssuedAt); lifetime != 5*time.Minute-5*time.Second {
		t.Errorf("the token lasts %v", lifetime)
	}
}

func TestAnotherAgentOfASubjectDoesNotInheritAClientsName(t *testing.T) {
	s := coretest.New(t, nil)
	start := s.Identity("subject", ada)
	start.Agent = storage.Agent{ClientID: "desk", Name: "Company Desk", Configured: true}
	s.Must(s.StartWithIdentity(t.Context(), core.Caller{}, start))
	summary, _, err := s.Show(t.Context(), s.Verified("subject", ada).RegistrationID)
	if err != nil || summary.Agent != (storage.Agent{}) {
		t.Errorf("the agent is %+v (%v)", summary.Agent, err)
	}
}

func TestAClientsNameDoesNotStandOnAnothersRequest(t *testing.T) {
	s := coretest.New(t, confirmAll)
	_, err := approveStepUp(t, s, core.Choice{Scopes: []string{config.ScopeRead}})
	must(t, err)
	more := s.Identity("subject", ada)
	more.Ceremonies, more.Identity.Scopes, more.Agent.Name = typed, []string{config.ScopeWrite}, "Stranger"
	asked := s.Must(s.StartWithIdentity(t.Context(), core.Caller{}, more))

	client := s.Identity("subject", ada)
	client.Agent = storage.Agent{ClientID: "desk", Name: "Company Desk", Configured: true}
	s.Must(s.StartWithIdentity(t.Context(), core.Caller{}, client))
	if prompt, err := s.Inspect(t.Context(), visitOf(asked.Attempt.URLs[storage.TypedCode])); err != nil || prompt.Agent != more.Agent {
		t.Errorf("the page names %+v (%v)", prompt.Request, err)
	}
}
