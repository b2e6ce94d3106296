from ._epochs import read_epochs as read_epochs
from ._study import read_study as read_study
from ._tables.participants import read_participants as read_participants
