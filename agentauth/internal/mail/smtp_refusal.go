package mail

import (
	"errors"
	"net/textproto"
	"regexp"
	"slices"
	"strings"
)

// ErrRecipientRefused means that the mail server works, and has refused this
// mailbox for good. Telling the caller so would tell which mailboxes exist.
var ErrRecipientRefused = errors.New("the mail server refuses this mailbox")

var (
	// enhancedStatus is the code of RFC 3463 with which most replies begin.
	enhancedStatus = regexp.MustCompile(`^5\.\d+\.\d+\b`)
	// aboutUs finds the refusals of the sender that servers hold back until RCPT.
	aboutUs = regexp.MustCompile(`(?i)relay|rcpthosts|sender|client|helo|authenticat|spam|policy|blocked|listed|not permitted|not allowed`)
	// quotedAddress is the recipient's own text, or a link, and so no evidence.
	quotedAddress = regexp.MustCompile(`\S*[@/]\S*`)
)

// refusesMailbox reports whether an answer to RCPT is permanent, and about the
// recipient. Any other would recur for every recipient, which is an outage.
func refusesMailbox(err error) bool {
	reply, ok := errors.AsType[*textproto.Error](err)
	if !ok || reply.Code/100 != 5 {
		return false
	}
	switch status := enhancedStatus.FindString(reply.Msg); status {
	case "5.1.1", "5.1.2", "5.1.3", "5.1.4", "5.1.6", "5.1.10", "5.2.1", "5.2.2":
		// Postfix gives these for an unknown sender too.
		return !strings.Contains(reply.Msg, "Sender address rejected")
	case "", "5.0.0", "5.1.0", "5.2.0", "5.4.1", "5.5.0": // vague, and given for both
		return slices.Contains([]int{550, 551, 552, 553}, reply.Code) && !aboutUs.MatchString(quotedAddress.ReplaceAllString(reply.Msg, ""))
	default:
		return false
	}
}
