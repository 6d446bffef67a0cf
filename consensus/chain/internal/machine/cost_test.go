package machine

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A seat is the machine, applier and store of one validator, with no Core. Its peers are mirrors: each
// answers a vote with its own, and a request with a reply and the same request, a round trip later.
type seat struct {
	tb      testing.TB
	epoch   *format.Epoch
	signers map[crypto.PublicKey]crypto.Signer
	self    crypto.PublicKey
	machine *Machine
	store   *store.Store
	applier *applier.Applier

	now time.Time
	// inbox has the messages that are on their way, by the time of their arrival.
	inbox []arrival
	// votes has the peers' votes, by header.
	votes map[crypto.Digest]map[crypto.PublicKey][]byte
	// aside runs the peers' work, which is not the validator's cost.
	aside func(work func())

	signatures, sentVotes, sentOthers, sentBytes int
}

type arrival struct {
	at   time.Time
	from crypto.PublicKey
	msg  []byte
}

// roundTrip is longer than the default interval, so some header always lacks votes.
const roundTrip = 150 * time.Millisecond

type stateless struct{}

func (stateless) Last(context.Context) (format.Height, format.Result, error) {
	return 0, format.Result{}, nil
}

func (stateless) Apply(context.Context, *format.Block) (format.Result, error) {
	return format.Result{}, nil
}

// A rewarder changes some stakes in every block.
type rewarder struct {
	stateless
	stakes int
}

func (r rewarder) Apply(_ context.Context, b *format.Block) (format.Result, error) {
	validators := slices.Clone(b.Validators)
	for i := range r.stakes {
		validators[i].Stake += dag.Stake(b.Height)
	}
	return format.Result{Validators: validators}, nil
}

func newSeat(tb testing.TB, genesis format.Genesis, application applier.Application) *seat {
	rules := chaintest.Rules(tb, genesis)
	s := &seat{
		tb:      tb,
		epoch:   rules.First,
		signers: make(map[crypto.PublicKey]crypto.Signer),
		self:    chaintest.Key(0),
		now:     time.Unix(1e9, 0),
		votes:   make(map[crypto.Digest]map[crypto.PublicKey][]byte),
		aside:   func(work func()) { work() },
	}
	for host := range genesis.Validators {
		s.signers[chaintest.Key(host)] = chaintest.Signer(host)
	}
	var err error
	s.store, err = store.Open(rules, chaintest.NewDisk(new(chaintest.Fuse)))
	require.NoError(tb, err)
	s.applier = applier.New(applier.Config{Rules: rules, Store: s.store, Application: application})
	s.machine = New(Config{Rules: rules, Self: s.self, Random: rand.New(rand.NewPCG(1, 2))})
	s.step()
	return s
}

// step advances the machine, and carries out at once what it asks for.
func (s *seat) step() {
	out, err := s.machine.Advance(s.now)
	if err != nil {
		s.tb.Fatal(err)
	}
	for _, send := range out.Sends {
		s.mirror(send)
	}
	if out.Sign != nil {
		s.signatures++
		signature, err := crypto.Sign(s.signers[s.self], *out.Sign)
		s.machine.Signed(s.now, signature, err)
	}
	for _, job := range out.Jobs {
		feed := job.(ServeFeed)
		content, err := feed.Read(s.store)
		s.machine.FeedServed(s.now, feed, content, err)
	}
	if out.Task != nil {
		var result TaskResult
		if apply, isApply := out.Task.(Apply); isApply {
			result.Outcome, result.Err = s.applier.Do(context.Background(), apply.Command)
		}
		s.machine.Done(s.now, result)
	}
	if out.Sign != nil || out.Jobs != nil || out.Task != nil {
		s.step()
	}
}

func (s *seat) mirror(send mesh.Send) {
	s.sentBytes += len(send.Bytes)
	answer := func(msg []byte) { s.inbox = append(s.inbox, arrival{s.now.Add(roundTrip), send.To, msg}) }
	if signature, err := mesh.DecodeHeaderSignature(send.Bytes); err == nil {
		s.sentVotes++
		answer(s.peersVotes(signature)[send.To])
		return
	}
	s.sentOthers++
	if id, _, err := mesh.DecodeRequest(send.Bytes, 0); err == nil {
		answer(mesh.Reply{ID: id, Granted: true, Content: mesh.FeedReply{}.Encode()}.Encode())
		answer(send.Bytes)
	}
}

func (s *seat) peersVotes(signature mesh.HeaderSignature) map[crypto.PublicKey][]byte {
	if s.votes[signature.Header] == nil {
		s.aside(func() {
			s.votes[signature.Header] = make(map[crypto.PublicKey][]byte)
			for key, signer := range s.signers {
				var err error
				signature.Signature, err = crypto.Sign(signer, s.epoch.Statement(signature.Header))
				require.NoError(s.tb, err)
				s.votes[signature.Header][key] = signature.Encode()
			}
		})
	}
	return s.votes[signature.Header]
}

// block commits a transaction of each validator, and lets an interval go by.
func (s *seat) block() {
	commit := format.Commit{Index: s.machine.role.taken + 1, Time: dag.Time(s.now.UnixNano())}
	envelope := s.epoch.Rules.AppendEnvelope(nil, format.Label{Stamp: format.StampOf(s.machine.state.Applied)}, fmt.Sprint("pay ", commit.Index))
	for author := range dag.Author(len(s.signers)) {
		commit.Proposals = append(commit.Proposals, chaintest.Proposal(author, envelope))
	}
	s.machine.Committed(commit, 0)
	s.step()
	end := s.now.Add(s.epoch.Rules.Interval)
	for len(s.inbox) > 0 && s.inbox[0].at.Before(end) {
		next := s.inbox[0]
		s.inbox = s.inbox[1:]
		s.now = next.at
		s.machine.Receive(s.now, next.from, next.msg)
		s.step()
	}
	s.now = end
}

// measure makes one block for each operation of a benchmark.
func (s *seat) measure(b *testing.B) {
	s.aside = func(work func()) {
		b.StopTimer()
		work()
		b.StartTimer()
	}
	for b.Loop() {
		s.block()
	}
	require.LessOrEqual(b, len(s.machine.state.Unsigned), 2)
}

// BenchmarkHeader measures what a header costs one validator beside its Core, at the default interval.
// That includes the probes and the lookout's queries of that time, but no network and no real disk.
func BenchmarkHeader(b *testing.B) {
	for _, validators := range []int{10, 150, 1000} {
		b.Run(fmt.Sprint("validators=", validators), func(b *testing.B) {
			s := newSeat(b, chaintest.Genesis(validators), stateless{})
			s.measure(b)
			b.ReportMetric(float64(s.signatures)/float64(b.N), "signed/op")
			b.ReportMetric(float64(len(s.machine.state.Contents.Last.Signatures)), "checked/op")
			b.ReportMetric(float64(s.sentVotes)/float64(b.N), "votes/op")
			b.ReportMetric(float64(s.sentOthers)/float64(b.N), "other-messages/op")
			b.ReportMetric(float64(s.sentBytes)/float64(b.N), "sent-B/op")
		})
	}
}

// BenchmarkPendingStakes is BenchmarkHeader with 150 validators of the second format, of whom some get a new stake in every block.
func BenchmarkPendingStakes(b *testing.B) {
	for _, stakes := range []int{0, 1, 150} {
		b.Run(fmt.Sprint("changed=", stakes), func(b *testing.B) {
			genesis := chaintest.Genesis(150)
			genesis.Format = format.Format2
			s := newSeat(b, genesis, rewarder{stakes: stakes})
			s.epoch.Began = dag.Time(s.now.UnixNano()) // The first epoch would otherwise end at the first change.
			s.epoch.Rules.EpochLength = 1000 * time.Hour
			s.measure(b)
			b.ReportMetric(float64(len(s.machine.state.Contents.Last.Encode())), "header-B")
		})
	}
}

func TestVotesThatAreNotOverdueAreSentOnce(t *testing.T) {
	const validators, blocks = 10, 20
	s := newSeat(t, chaintest.Genesis(validators), stateless{})
	for range blocks {
		s.block()
	}
	require.EqualValues(t, blocks-1, s.machine.state.Signed.Height)
	require.Equal(t, blocks*(validators-1), s.sentVotes)
}
