package consensus

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"reflect"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
)

// Config describes one validator. The first four fields are required, and the
// zero value of each other field selects its default. Validators must agree on
// Committee and Check, and may differ in the rest.
type Config struct {
	Committee *dag.Committee
	// Signer is the private key of a member. New calls Public once. At most two calls of Sign
	// run at once: one for each round, and one for certificates. While it is slow, hangs or
	// fails, the validator sits rounds out and still follows the commits. It is tried again.
	Signer    crypto.Signer
	Transport Transport
	// Storage is empty, or was written by this member of this committee.
	Storage Storage

	// Check refuses a transaction, at Submit and in a peer's block. It must be a
	// pure function of the bytes and never of application state, or validators
	// would disagree on which blocks are valid. It is called concurrently, and
	// must not modify tx. A panic counts as a refusal, and is logged.
	Check func(tx []byte) error

	// Checkpoint starts the validator after a certified commit, for an application
	// that has its own snapshot of that commit. It proves the order, not the snapshot.
	// Pass it until a later commit is applied: it is ignored once Storage has come that far.
	Checkpoint Checkpoint

	// AwaitApplied holds back the result of [Core.SubmitWait], and signatures for
	// certificates, until [Core.Applied] confirms the commit. An application that
	// will call [Core.EndEpoch] sets it in every run.
	AwaitApplied bool

	// LeaderTimeout is how long a round waits for an absent leader. It should be
	// twice the longest delay between validators. The default is 500 ms.
	LeaderTimeout time.Duration
	// MinRoundInterval is the least time between rounds. More saves CPU and adds
	// latency. A validator whose blocks are later than [dag.Params.Depth] rounds
	// gets no transaction committed. The default is 1 ms.
	MinRoundInterval time.Duration
	// RetryInterval is the least time before a message counts as lost, and a quarter of
	// the time between heartbeats. Slow links need no more. The default is 250 ms.
	RetryInterval time.Duration
	// MaxTimeLag, if not 0, keeps a transaction queued until its [Commit.Time] cannot be more than
	// this before its submission, give or take the difference between honest clocks. After an idle
	// spell that costs one empty round. A clock that is further ahead than this delays the
	// validator's transactions by the excess. The default is no limit.
	MaxTimeLag time.Duration

	// CertificateRate is how many commits a second each peer may have this validator sign for
	// certificates. Those that it has lately signed for anyone are free. The default is 32.
	CertificateRate int

	// QueueBytes limits the transactions that wait for a block, each counted with
	// 32 more bytes. The default is 8 MiB.
	QueueBytes int
	// RetainBytes is how much of the newest log [Core.Release] keeps, for peers
	// that lag. The default is 1 GiB.
	RetainBytes int64

	// Logger receives changes of state and peers' faults, on a goroutine of its own. Lines are
	// dropped while it is far behind. The default is silent.
	Logger *slog.Logger
	// Clock defaults to that of package time.
	Clock Clock
}

// resolve fills in the defaults and checks the result.
func (c *Config) resolve() (self dag.Author, err error) {
	defaults := engine.Defaults()
	c.LeaderTimeout = cmp.Or(c.LeaderTimeout, defaults.LeaderTimeout)
	c.MinRoundInterval = cmp.Or(c.MinRoundInterval, defaults.MinRoundInterval)
	c.RetryInterval = cmp.Or(c.RetryInterval, defaults.RetryInterval)
	c.CertificateRate = cmp.Or(c.CertificateRate, defaults.CertificateRate)
	c.QueueBytes = cmp.Or(c.QueueBytes, defaultQueueBytes)
	c.RetainBytes = cmp.Or(c.RetainBytes, defaultRetainBytes)
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	if c.Clock == nil {
		c.Clock = systemClock{}
	}
	err = errors.Join(
		checkCommittee(c.Committee),
		required("Config.Signer", c.Signer),
		required("Config.Transport", c.Transport),
		required("Config.Storage", c.Storage),
		required("Config.Clock", c.Clock),
		within("Config.LeaderTimeout", c.LeaderTimeout, minLeaderTimeout, maxLeaderTimeout),
		within("Config.MinRoundInterval", c.MinRoundInterval, minRoundInterval, maxRoundInterval),
		within("Config.RetryInterval", c.RetryInterval, minRetryInterval, maxRetryInterval),
		within("Config.MaxTimeLag", c.MaxTimeLag, 0, math.MaxInt64),
		within("Config.CertificateRate", c.CertificateRate, 1, maxCertificateRate),
		within("Config.QueueBytes", c.QueueBytes, 1, maxQueueBytes),
		within("Config.RetainBytes", c.RetainBytes, 1, maxRetainBytes),
	)
	if err != nil {
		return 0, err
	}
	if c.MinRoundInterval >= c.LeaderTimeout {
		return 0, fmt.Errorf("Config.MinRoundInterval (%v) is not below Config.LeaderTimeout (%v)",
			c.MinRoundInterval, c.LeaderTimeout)
	}
	key, err := crypto.PublicKeyOf(c.Signer)
	if err != nil {
		return 0, fmt.Errorf("unusable Config.Signer: %w", err)
	}
	self, ok := c.Committee.Author(key)
	if !ok {
		return 0, fmt.Errorf("the public key %v of Config.Signer is not in Config.Committee", key)
	}
	return self, nil
}

func checkCommittee(c *dag.Committee) error {
	if c == nil || c.Size() == 0 {
		return errors.New("the Committee is nil or not from dag.NewCommittee")
	}
	return nil
}

// required also catches a nil pointer in an interface, as a failed Open leaves.
func required[T any](field string, value T) error {
	if v := reflect.ValueOf(value); !v.IsValid() || v.Kind() == reflect.Pointer && v.IsNil() {
		return fmt.Errorf("%s is nil", field)
	}
	return nil
}

func within[T cmp.Ordered](field string, value, least, most T) error {
	if value < least || value > most {
		return fmt.Errorf("%s is %v, not from %v to %v", field, value, least, most)
	}
	return nil
}
