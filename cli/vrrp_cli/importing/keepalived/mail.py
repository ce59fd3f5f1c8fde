"""`smtp_alert`, as a hook that sends the same mail to the same server."""

from shlex import join

from vrrp_api.problems import Problem
from vrrp_cli.importing.keepalived import wrappers
from vrrp_cli.importing.keepalived.programs import Programs
from vrrp_cli.importing.keepalived.statements import Statement
from vrrp_cli.importing.result import Document

# A speaker's node has Python, but need not have a mail program.
_SEND = """\
# A slow server must not hold up the next hook, so the mail is sent in the background.
exec >/dev/null 2>&1
setsid python3 -I - {arguments} <<'END'
import os, smtplib, socket, sys
from email.message import EmailMessage
from email.utils import formatdate

if os.fork():
    sys.exit()
server, port, helo, sender, what, *recipients = sys.argv[1:]
node, state = os.environ["KUBE_VRRP_NODE"], os.environ["KUBE_VRRP_STATE"]
theirs = dict(Active="MASTER", Backup="BACKUP", Fault="FAULT").get(state)
mail = EmailMessage()
mail["From"] = sender or "root@" + socket.getfqdn()
mail["To"], mail["Date"] = ", ".join(recipients), formatdate()
event = "Entering %s state" % theirs if theirs else "Stopping"
mail["Subject"] = "[%s] %s - %s" % (node, what, event)
mail.set_content("%s is %s on %s." % (what, state, node))
with smtplib.SMTP(server, int(port), helo or None, timeout=30) as smtp:
    smtp.send_message(mail)
END
"""


class Mail:
    def __init__(self, common: Statement, programs: Programs, notes: list[Problem]) -> None:
        """`common` is all of `global_defs`."""
        self._common, self._programs, self._notes = common, programs, notes
        self._given = {each.words[0]: each for each in common.children}

    def hooks(self, block: Statement) -> list[Document]:
        """For an instance or a sync group. Unless mail is sent, its lines are left unread."""
        server, listed = self._given.get("smtp_server"), self._given.get("notification_email")
        alerts = {"smtp_alert", "smtp_alert_vrrp"}
        is_asked = alerts & {*self._given, *(each.words[0] for each in block.children)}
        if not (is_asked and server and listed and listed.children):
            return []
        common = self._common
        if not block.is_on(
            "smtp_alert", common.is_on("smtp_alert_vrrp", common.is_on("smtp_alert"))
        ):
            return []
        common.all("smtp_server")
        port = server.whole(1, 65535, at=2, lenient=True) if server.words[2:] else 25
        if not port:
            self._notes.append(server.ignored("has a wrong port"))
            return []
        names = [common.last(each) for each in ("smtp_helo_name", "notification_email_from")]
        kind = "Group" if block.words[0] == "vrrp_sync_group" else "Instance"
        arguments = [server.value, str(port), *(each.value if each else "" for each in names)]
        arguments.append(f"VRRP {kind} {block.value}")
        arguments += (word for item in common.items("notification_email") for word in item.words)
        body = wrappers.UNLESS_STARTING + _SEND.format(arguments=join(arguments))
        self._notes.append(
            server.remark("a hook sends the mail, with the node's name in the subject")
        )
        states = (
            {"states": ["Active", "Backup", "Stopped"]} if common.last("no_email_faults") else {}
        )
        return [states | {"exec": {"program": self._programs.wrapper("mail", body)}}]
