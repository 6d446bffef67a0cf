package wire

import (
	"bytes"
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

// samples has one of everything, with a different value in each field.
type samples struct {
	cast        dagtest.Cast
	block       *dag.Block
	messages    map[string]Message // from author 1
	records     map[string]Record
	certificate Certificate
	checkpoint  *Checkpoint
}

func newSamples() samples {
	cast := dagtest.Equal(2, dag.Params{Chain: "golden", Epoch: 3, Depth: 2})
	draft := dagtest.Draft(1, dagtest.Refs(cast.Round(cast.Genesis())), []byte("a"), []byte("bc"))
	draft.Time = 1_700_000_000_000_000_000
	draft.Late = []dag.Author{0}
	b := cast.Sign(draft)
	state := committer.NewSchedule(cast.Committee).State()
	twin := cast.Block(1, b.Parents())

	var chain []Summary
	previous := cast.Fingerprint()
	for i := range Index(4) {
		s := Summary{
			Index:    i + 1,
			Previous: previous,
			Rank:     1,
			Time:     5,
			Schedule: ScheduleDigest(state),
			Blocks:   []Delivery{{b.Ref(), b.Time()}},
		}
		if i > 0 {
			s.Blocks[0].Round += dag.Round(i)
		}
		chain = append(chain, s)
		previous = s.Digest()
	}
	certificate := Certificate{Index: 4, Digest: previous}
	for a, key := range cast.Keys {
		signature, _ := crypto.Sign(key, Statement(cast.Committee, 4, previous))
		certificate.Signatures = append(certificate.Signatures, Signature{dag.Author(a), signature})
	}
	return samples{
		cast: cast, block: b, certificate: certificate,
		checkpoint: &Checkpoint{Certificate: certificate.Encode(), Chain: chain[1:], ScheduleState: state},
		messages: map[string]Message{
			"block":        Block{b},
			"status":       Status{cast.Fingerprint(), 1, 2, true, 3, 4, 5, b.Header(), 6},
			"fetch":        Fetch{b.Parents()},
			"sign-request": SignRequest{4},
			"sign-reply":   SignReply{4, previous, certificate.Signatures[1].Signature},
		},
		records: map[string]Record{
			"block":    Block{b},
			"commit":   &Commit{Summary: chain[0], Before: 6, Positions: []Position{7}, ScheduleState: state},
			"proposal": Proposal{b.Ref().Digest, []Position{8, 9}},
			"mark": &Mark{
				cast.Fingerprint(), 1, 2, 3, 4, 5, true, 6, 7, []Position{8, 9}, []Unsettled{{10, 11}},
				[]dag.Header{b.Header()}, []dag.Equivocation{{First: b.Header(), Second: twin.Header()}},
			},
		},
	}
}

// later returns the messages that the first release does not know.
func (s samples) later() map[string]Message {
	return map[string]Message{
		"list-request": ListRequest{1, 2, Bookmark{3, 4}, WithOffers},
		"listing":      Listing{1, AskAgain, Bookmark{3, 4}, []Item{{s.block.Ref(), 500, 6}, {s.block.Parents()[1], 507, 300}}},
		"read-request": ReadRequest{[]Position{5, 6}},
		"report": Report{
			[]Suspicion{{0, Splits}, {1, Withholds}}, s.block.Parents()[:1], s.block.Parents()[1:], s.records["mark"].(*Mark).Evidence,
		},
		"bundle": Bundle{[]*dag.Block{s.block}},
	}
}

// votingAhead returns what the second release does not know either.
func (s samples) votingAhead() (map[string]Message, Record) {
	parents := slices.SortedFunc(slices.Values(s.block.Parents()), dag.Ref.Compare)
	return map[string]Message{
		"tips-request": TipsRequest{7},
		"tips":         Tips{1, 2, []dag.Round{3}, parents, []dag.Ref{s.block.Ref()}},
	}, Detached{s.block}
}

// shortened returns the encodings of short blocks and packed records, which the second release does not know either.
func (s samples) shortened() (messages, records map[string][]byte) {
	c := s.cast.Committee
	request := DigestRequest{Block: s.block.Ref(), Authors: Members{0b10}}
	messages = map[string][]byte{
		"short":         Shorten(c, s.block, func(p *dag.Ref) bool { return p.Author == 0 }),
		"spell-request": request.Encode(),
		"spelling":      request.Answer(s.block).Encode(),
		"short-bundle":  Bundle{append(s.cast.Round(s.cast.Genesis())[:1], s.block)}.EncodeShort(c),
	}
	packer := NewPacker(c)
	commit := *s.records["commit"].(*Commit)
	packer.Pack(3, &commit)
	commit.ScheduleState = append(slices.Clone(commit.ScheduleState[:len(commit.ScheduleState)-1]), 9)
	return messages, map[string][]byte{
		"packed-commit": slices.Concat(packer.Pack(4, &commit)),
		"packed-block":  slices.Concat(packer.Pack(5, Block{s.block})),
	}
}

// allSamples has every message and record.
func allSamples() samples {
	s := newSamples()
	maps.Copy(s.messages, s.later())
	messages, detached := s.votingAhead()
	maps.Copy(s.messages, messages)
	s.records["detached"] = detached
	return s
}

func (s samples) decode(data []byte) (Message, error) {
	return Decoder{Committee: s.cast.Committee}.Decode(1, data)
}

func TestEverythingDecodesToItself(t *testing.T) {
	s := allSamples()
	for name, m := range s.messages {
		decoded, err := s.decode(m.Encode())
		require.NoError(t, err, name)
		require.Equal(t, m, decoded)
		for size := range len(m.Encode()) {
			_, err := s.decode(m.Encode()[:size])
			require.Error(t, err, "%s cut to %d bytes", name, size)
		}
		_, err = s.decode(append(bytes.Clone(m.Encode()), 0))
		require.Error(t, err, name)
	}
	for name, r := range s.records {
		decoded, err := DecodeRecord(s.cast.Committee, r.Encode())
		require.NoError(t, err, name)
		require.Equal(t, r, decoded)
	}
}

func TestEverySignatureInAMessageIsVerified(t *testing.T) {
	s := allSamples()
	signatures := []crypto.Signature{s.block.Header().Signature, s.certificate.Signatures[1].Signature}
	for _, name := range []string{"block", "status", "bundle", "report", "sign-reply"} {
		data := s.messages[name].Encode()
		for _, signature := range signatures {
			data = bytes.Replace(data, signature[:], make([]byte, len(signature)), 1)
		}
		_, err := s.decode(data)
		require.ErrorContains(t, err, "sign", name)
	}
	_, err := Decoder{Committee: s.cast.Committee}.Decode(0, s.messages["sign-reply"].Encode())
	require.ErrorContains(t, err, "not its sender's")
}

func TestUnknownKindsAreIgnoredInMessagesAndRefusedInLogs(t *testing.T) {
	s := allSamples()
	m, err := s.decode([]byte{codec.Version, 63, 1, 2})
	require.NoError(t, err)
	require.Nil(t, m)
	_, err = s.decode([]byte{codec.Version + 1, byte(kindFetch)})
	require.ErrorContains(t, err, "format version is 2")
	_, err = DecodeRecord(s.cast.Committee, []byte{codec.Version, 127})
	require.ErrorContains(t, err, "kind 127 is unknown")
}

func TestACertificateNeedsWeakStakeOfDistinctSigners(t *testing.T) {
	cast := dagtest.Equal(6, dag.Params{})
	verify := func(signers ...dag.Author) error {
		c := Certificate{Index: 1}
		for _, a := range signers {
			signature, err := crypto.Sign(cast.Keys[a%6], Statement(cast.Committee, c.Index, c.Digest))
			require.NoError(t, err)
			c.Signatures = append(c.Signatures, Signature{a, signature})
		}
		_, err := VerifyCertificate(cast.Committee, c.Encode())
		return err
	}
	require.NoError(t, verify(0, 2, 5))
	require.ErrorContains(t, verify(0, 2), "stake 2, less than 3")
	require.ErrorContains(t, verify(0, 2, 2), "twice")
	require.ErrorContains(t, verify(0, 2, 6), "not signed by author 6")
}

func TestTheCertificateVouchesForAllOfACheckpoint(t *testing.T) {
	s := allSamples()
	data := s.checkpoint.Encode()
	verified, err := VerifyCheckpoint(s.cast.Committee, data)
	require.NoError(t, err)
	require.Equal(t, s.checkpoint, verified)
	for i := range data {
		changed := bytes.Clone(data)
		changed[i] ^= 1
		_, err := VerifyCheckpoint(s.cast.Committee, changed)
		require.Error(t, err, "byte %d", i)
	}
	s.checkpoint.Chain = s.checkpoint.Chain[1:]
	_, err = VerifyCheckpoint(s.cast.Committee, s.checkpoint.Encode())
	require.ErrorContains(t, err, "horizon")
}

func TestTheLargestBlockFitsInTheLargestReply(t *testing.T) {
	cast := dagtest.Equal(limits.Validators, dag.Params{MaxPayloadBytes: limits.Payload, MaxTransactionBytes: limits.Payload - 4})
	d := dagtest.Draft(0, cast.Genesis(), make([]byte, limits.Payload-4))
	for a := range dag.Author(cast.Size()) {
		d.Late = append(d.Late, a)
	}
	_, err := Decoder{Committee: cast.Committee}.Decode(0, Bundle{Blocks: []*dag.Block{cast.Sign(d)}}.Encode())
	require.NoError(t, err)
}

func FuzzMessage(f *testing.F) {
	s := allSamples()
	for _, name := range slices.Sorted(maps.Keys(s.messages)) {
		f.Add(s.messages[name].Encode())
	}
	short, _ := s.shortened()
	for _, name := range slices.Sorted(maps.Keys(short)) {
		f.Add(short[name])
	}
	// Trusting headers lets the fuzzer past them.
	decoder := Decoder{Committee: s.cast.Committee, Verified: func(dag.Header) bool { return true }}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = s.decode(data)
		m, err := decoder.Decode(1, data)
		if err != nil || m == nil || isKind(data, kindShortBundle) { // which decodes to a plain bundle
			return
		}
		require.Equal(t, data, m.Encode())
		if short, isShort := m.(*Short); isShort {
			if b, err := short.Rebuild(short.Parents); err == nil {
				require.EqualValues(t, data, Shorten(s.cast.Committee, b, func(p *dag.Ref) bool { return short.Spelled.Has(p.Author) }))
			}
		}
	})
}

func FuzzRecord(f *testing.F) {
	s := allSamples()
	for _, name := range slices.Sorted(maps.Keys(s.records)) {
		f.Add(s.records[name].Encode())
	}
	_, packed := s.shortened()
	for _, name := range slices.Sorted(maps.Keys(packed)) {
		f.Add(packed[name])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		record, err := DecodeRecord(s.cast.Committee, data)
		if err != nil {
			return
		}
		require.Equal(t, data, record.Encode())
		switch r := record.(type) {
		case PackedBlock:
			var names Names
			names.Learn(r.Short)
			_, _ = names.Rebuild(r.Short)
		case *Commit:
			_, _ = r.StateAfter(s.checkpoint.ScheduleState)
		}
	})
}

// FuzzCertificate covers all that an outsider is given.
func FuzzCertificate(f *testing.F) {
	s := allSamples()
	f.Add(s.certificate.Encode())
	f.Add(s.checkpoint.Encode())
	f.Add(EncodeFullCommit(s.records["commit"].(*Commit).Summary, []*dag.Block{s.block}))
	f.Fuzz(func(t *testing.T, data []byte) {
		if c, err := VerifyCertificate(s.cast.Committee, data); err == nil {
			require.Equal(t, data, c.Encode())
			require.Equal(t, s.certificate.Digest, c.Digest)
		}
		if c, err := VerifyCheckpoint(s.cast.Committee, data); err == nil {
			require.Equal(t, s.checkpoint.Chain, c.Chain)
		}
		if summary, blocks, err := DecodeFullCommit(s.cast.Committee, data); err == nil {
			require.Equal(t, data, EncodeFullCommit(summary, blocks))
		}
	})
}

func TestAListingNamesOnlyWhatCanExist(t *testing.T) {
	s := allSamples()
	for _, m := range []Message{
		Listing{Sequel: 0},
		Listing{Sequel: LogEnds, Items: []Item{{Ref: dag.Ref{Author: 2}}}},
		Listing{Sequel: LogEnds, Items: []Item{{Ref: dag.Ref{Round: 1<<62 + 1}}}},
		Listing{Sequel: LogEnds, Items: []Item{{Size: limits.Message + 1}}},
		Listing{Sequel: LogEnds, Items: make([]Item, MaxItems+1)},
		ReadRequest{make([]Position, MaxItems+1)},
	} {
		_, err := s.decode(m.Encode())
		require.Error(t, err)
	}
	padded := Listing{Sequel: LogEnds, Items: []Item{{}}}.Encode()
	_, err := s.decode(append(padded[:len(padded)-1], 0x80, 0))
	require.ErrorContains(t, err, "padded")
}

func TestTipsMustFitTheCommittee(t *testing.T) {
	s := allSamples()
	one := []dag.Round{0}
	for cause, tips := range map[string]Tips{
		"2 strands":    {Accepted: []dag.Round{0, 0}},
		"by no member": {Accepted: one, BuiltOn: []dag.Ref{{Round: 1, Author: 2}}},
		"repeated":     {Accepted: one, Held: []dag.Ref{{Round: 1}, {Round: 1}}},
		"more than":    {Accepted: one, Held: make([]dag.Ref, MaxItems+1)},
	} {
		_, err := s.decode(tips.Encode())
		require.ErrorContains(t, err, cause)
	}
}
