"""Makes the database and two staff accounts, then serves at the address given."""
import sys

import django
from django.contrib.auth import get_user_model
from django.core.management import call_command

django.setup()
call_command("migrate", verbosity=0)
for name in ("ada", "grace"):
    get_user_model().objects.create_superuser(name, name + "@example.com", "login-of-" + name)
call_command("runserver", sys.argv[1], use_reloader=False)
